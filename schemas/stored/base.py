"""What the archive's JSON files have in common."""

from pydantic import BaseModel, ConfigDict


class Stored(BaseModel):
    """A NaN or an infinity is an error here, so none can be filed."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    def to_json(self) -> bytes:
        return self.model_dump_json(indent=2).encode() + b"\n"
