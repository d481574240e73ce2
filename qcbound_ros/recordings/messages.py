"""The released path of `seconds`. The message code is in `qcbound_ros.messages`."""

from ..messages.stamps import seconds

__all__ = ["seconds"]
