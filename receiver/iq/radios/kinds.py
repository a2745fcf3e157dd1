"""The kinds of radio, and which are attached."""

from receiver.iq.block import Fact
from receiver.iq.radios import rtlsdr, soapy
from receiver.iq.radios.device import Device, RadioError
from receiver.iq.radios.rtl_tcp import RtlTcp


def open_device(name: str) -> Device:
    if name.startswith("rtl_tcp://"):
        return RtlTcp(name)
    return soapy.Soapy(name) if name.startswith("soapy:") else rtlsdr.RtlSdr(name)


def attached_radios() -> list[Fact]:
    """A fact named `radio` has a source as its value. A kind that finds none says why."""
    facts = []
    for kind, attached in (("rtlsdr", rtlsdr.attached), ("soapy", soapy.attached)):
        try:
            facts += [Fact("radio", *radio) for radio in attached()] or [Fact(kind, "none attached", "")]
        except RadioError as error:
            facts.append(Fact(kind, "unavailable", str(error)))
    return facts
