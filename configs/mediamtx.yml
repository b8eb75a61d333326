# MediaMTX beside retinex-stream, reachable from this machine only. Tried with MediaMTX 1.17.
# Change both passwords, and start it with: mediamtx configs/mediamtx.yml
#
#   publish to  rtsp://retinex@127.0.0.1:8554/porch_night
#           or  rtmp://127.0.0.1:1935/porch_night?user=retinex
#   read from   rtsp://viewer@127.0.0.1:8554/porch_night
#           or  rtmp://127.0.0.1:1935/porch_night?user=viewer
#
# Give retinex-stream the password with --password-env.

# To let other machines in, take 127.0.0.1 out of these two addresses.
rtspAddress: 127.0.0.1:8554
rtmpAddress: 127.0.0.1:1935
rtspTransports: [tcp]

# MediaMTX would otherwise offer these on every network interface.
hls: false
webrtc: false
srt: false

# This list replaces the default one, which lets anyone publish and read.
authInternalUsers:
  - user: retinex
    pass: change-me
    permissions:
      - action: publish
  - user: viewer
    pass: change-me-too
    permissions:
      - action: read

paths:
  all_others:
