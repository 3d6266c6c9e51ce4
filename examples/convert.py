#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""Converts any Flash file to MP4, and prints its cue points: convert.py INPUT OUTPUT."""

import sys

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402


def convert(source: str, target: str) -> int:
    pipeline = Gst.parse_launch("filesrc name=in ! flashconvertbin ! filesink name=out")
    # Names are set as properties, and never put in the description, so any name works.
    pipeline.get_by_name("in").set_property("location", source)
    pipeline.get_by_name("out").set_property("location", target)
    pipeline.set_state(Gst.State.PLAYING)
    status = 0
    try:
        while True:
            message = pipeline.get_bus().timed_pop(Gst.CLOCK_TIME_NONE)
            if message.type == Gst.MessageType.ELEMENT and message.has_name("flash-cue-point"):
                cue = message.get_structure()
                print(f"Cue point at {cue.get_value('time') / Gst.SECOND:.3f} s: {cue.get_value('name')}")
            elif message.type == Gst.MessageType.WARNING:
                print(message.parse_warning()[0].message)
                details = message.parse_warning_details()
                if details and details.get_value("lost"):
                    status = 3
            elif message.type == Gst.MessageType.ERROR:
                print(message.parse_error()[0].message, file=sys.stderr)
                return 1
            elif message.type == Gst.MessageType.EOS:
                return status
    finally:
        pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    Gst.init(None)
    sys.exit(convert(sys.argv[1], sys.argv[2]))
