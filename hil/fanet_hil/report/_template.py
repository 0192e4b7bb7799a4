"""Filling in the pages' templates, which escape all that they are given."""

from jinja2 import Environment, PackageLoader, StrictUndefined


def render_template(template: str, /, **values: object) -> str:
    environment = Environment(
        loader=PackageLoader("fanet_hil.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values)
