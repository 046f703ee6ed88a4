"""What a person chooses among: named parameters, or a catalogue of items."""

from jaxpbo.space._catalogue import Catalogue
from jaxpbo.space._latent import Latent
from jaxpbo.space._parameters import Choice, Float, Int

__all__ = ["Catalogue", "Choice", "Float", "Int", "Latent"]
