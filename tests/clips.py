"""A short clip of one small picture."""

import av
from samples import bytes_of, picture

PHOTO = bytes_of(picture(40, 48, 3))


def write_clip(name, codec="ffv1", streams=1):
    with av.open(name, "w") as container:
        videos = [container.add_stream(codec, 25, width=48, height=40) for _ in range(streams)]
        for video in videos * 5:
            container.mux(video.encode(av.VideoFrame.from_ndarray(PHOTO, "rgb24")))
        for video in videos:
            container.mux(video.encode())
