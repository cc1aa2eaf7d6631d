"""Where a region's carbon intensity and inflexible load come from."""

from typing import Literal

from pydantic import Field

from lowtide.model.fields import Quantity, Section


class CarbonSource(Section):
    """A region's carbon feed."""

    provider: Literal["typical", "csv"] = Field("typical", description="Which feed to use.")
    zone: str | None = Field(None, description="The grid zone. By default, found from the region's name.")
    path: str | None = Field(None, description="For `csv`: the file.")


InflexibleSource = dict[str, Quantity]
