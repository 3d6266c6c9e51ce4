# SPDX-License-Identifier: MPL-2.0
"""Usage: read_back.py FILE [CODEC...]

Prints as JSON what the FFmpeg in PyAV demuxes of each stream, and decodes of all but the CODECs.
"""
import json
import sys

import av

path, *undecodable = sys.argv[1:]
# A parser would swallow frames that are made up.
options = {"fflags": "noparse+nofillin"} if undecodable else {}
av.logging.set_level(av.logging.ERROR)
with av.logging.Capture(local=False) as errors, av.open(path, options=options) as container:
    streams = {}
    for stream in container.streams:
        context = stream.codec_context
        streams[stream.index] = {"kind": stream.type, "codec": context and context.codec.canonical_name, "packets": [], "decoded": 0}
        if context and stream.type == "video":
            streams[stream.index]["color"] = [context.color_primaries, context.color_trc, context.colorspace]
        if context and stream.type == "audio":
            streams[stream.index]["layout"] = context.layout.name
    for packet in container.demux():
        stream = streams[packet.stream.index]
        # FFmpeg gives an empty packet for each MultichannelConfig, in its own files too.
        if packet.size:
            stream["packets"].append({"data": list(bytes(packet)), "pts": packet.pts, "keyframe": packet.is_keyframe})
            if stream["codec"] not in undecodable:
                stream["decoded"] += len(packet.decode())
    for stream in container.streams:
        if streams[stream.index]["codec"] not in undecodable:
            streams[stream.index]["decoded"] += len(stream.decode(None))
json.dump({"version": av.ffmpeg_version_info, "streams": list(streams.values()), "errors": errors}, sys.stdout)
