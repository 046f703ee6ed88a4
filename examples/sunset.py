"""Shows an option of sunset.toml as a colour gradient."""


def render(params: dict[str, float]) -> str:
    def colour(hue: float, lift: float) -> str:
        return f"hsl({hue} {100 * params['vividness']:.0f}% {100 * (params['light'] + lift):.0f}%)"

    top, bottom = params["sky"], params["horizon"] + 360
    return f"""<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 160 100" width="640">
      <linearGradient id="sky" x2="0" y2="1">
        <stop stop-color="{colour(top, -0.05)}"/>
        <stop offset="0.5" stop-color="{colour((top + bottom) / 2, 0.12)}"/>
        <stop offset="0.85" stop-color="{colour(bottom, 0.2)}"/>
      </linearGradient>
      <rect width="160" height="100" fill="url(#sky)"/>
      <circle cx="104" cy="78" r="13" fill="#fff6dc" opacity="0.9"/>
      <path d="M0 74Q28 62 56 79T112 84T160 74V100H0Z" fill="{colour(top, -0.1)}"/>
      <path d="M0 90Q45 78 90 91T160 88V100H0Z" fill="#0c0d18" opacity="0.8"/>
    </svg>"""
