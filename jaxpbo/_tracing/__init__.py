"""Living inside JAX: parts as pytrees, checks of arguments, compiling, caching and memory."""
