# For Home Assistant's configuration.yaml: an action, rest_command.tune_camera, for automations.
# Put in the server's address, and add this line to secrets.yaml, with RETINEX_TOKEN:
#   retinex_authorization: Bearer TOKEN
# docs/integrations.md shows how to call it.
rest_command:
  tune_camera:
    url: "http://127.0.0.1:8080/api/cameras/{{ camera | urlencode }}"
    method: patch
    headers:
      authorization: !secret retinex_authorization
    content_type: application/json
    payload: "{{ change | to_json }}"
