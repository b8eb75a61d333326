# A card for a Home Assistant dashboard: paste it into a Manual card. Put in the server's address
# as your browser reaches it, the camera's name and RETINEX_VIEW_TOKEN. The server must allow the
# dashboard's own address in allow_embedding.
type: iframe
url: http://127.0.0.1:8080/view/yard?token=VIEW_TOKEN
aspect_ratio: "16:9"
