"""The base class of typed objects that are stored as JSON, and field types for their arrays."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from ratestbed.files.writing import jsonable
from ratestbed.model.arrays import Bools, Floats, Ints


def _array_of(dtype: type) -> PlainValidator:
    """Return a validator that makes an array of a list. In an array of floats, null becomes NaN."""

    def convert(values: object) -> object:
        if values is None:
            raise ValueError("it must be a list")
        try:
            return np.array(values, dtype=dtype)
        except (TypeError, OverflowError) as error:
            raise ValueError(str(error)) from None

    return PlainValidator(convert)


_AS_IT_IS = PlainSerializer(lambda values: values)

FloatArray = Annotated[Floats, _array_of(float), _AS_IT_IS]
IntArray = Annotated[Ints, _array_of(int), _AS_IT_IS]
BoolArray = Annotated[Bools, _array_of(bool), _AS_IT_IS]


class Stored(BaseModel):
    """An object that is written as JSON and read back.

    Only the fields that were given are written, so an old record reads back as it was stored. Keys that
    this release does not know are kept. A field that is added later needs a default.
    """

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    def as_json(self) -> dict[str, Any]:
        """Return the fields that were given, as JSON values."""
        values: dict[str, Any] = jsonable(self.model_dump(exclude_unset=True))
        return values
