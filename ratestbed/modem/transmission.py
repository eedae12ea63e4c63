"""What the users send during one capture, and what a sounding led us to expect of it."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from ratestbed.model.scenario import MAX_USERS
from ratestbed.model.table import Name, Table
from ratestbed.modem.frames import Framer
from ratestbed.modem.modes import Mode, parse_mode
from ratestbed.modem.timing import LinkTiming

_Level = Annotated[float, Field(ge=-300, le=300)]
_Packet = Annotated[
    bytes,
    BeforeValidator(lambda packet: bytes.fromhex(packet) if isinstance(packet, str) else packet),
    PlainSerializer(bytes.hex, return_type=str),
]


class Sender(Table):
    """One user who sends."""

    user: int = Field(ge=0, description="its index")
    mode: Annotated[str, AfterValidator(lambda name: str(parse_mode(name)))]
    power_mw: float = Field(gt=0, le=1e9, description="the mean power")
    sinr_predicted_db: _Level = Field(description="with SIC")
    sinr_predicted_without_sic_db: _Level = Field(description="with MMSE alone")
    packets: tuple[_Packet, ...] = Field(
        description="what is sent. It serves only to count errors afterwards"
    )

    @property
    def framer(self) -> Framer:
        return Framer(self.user, parse_mode(self.mode))


class Transmission(Table):
    """All that belongs to one capture except its samples."""

    timing: LinkTiming
    user_names: tuple[Name, ...] = Field(min_length=1, max_length=MAX_USERS, description="of all users")
    senders: tuple[Sender, ...] = Field(min_length=1, max_length=MAX_USERS, description="first decoded first")
    circuit_power_mw: float = Field(ge=0, description="counted in the energy of each delivered bit")

    @model_validator(mode="after")
    def _check_senders(self) -> Self:
        """Refuse senders that do not fit the users or the timing."""
        users = [sender.user for sender in self.senders]
        if len(set(users)) < len(users) or max(users) >= len(self.user_names):
            raise ValueError("each sender must be a different one of user_names")
        for sender in self.senders:
            if [len(packet) for packet in sender.packets] != [
                sender.framer.packet_bytes
            ] * self.timing.frames:
                raise ValueError(f"the packets of user {sender.user} do not fit its mode and timing.frames")
        return self

    @property
    def modes(self) -> dict[int, Mode]:
        """Each sender's mode, in decoding order. With the timing, this is all that the receiver is told."""
        return {sender.user: sender.framer.mode for sender in self.senders}
