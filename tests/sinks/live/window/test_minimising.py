import subprocess
import sys

import pytest

# In a process of its own, as the window is: OpenCV and av must not meet.
HIDDEN_FOR_A_WHILE = """
import sys, unittest.mock
cv2 = sys.modules["cv2"] = unittest.mock.MagicMock(error=RuntimeError)
from retinex_stream.sinks.live.window.messages import Setup
from retinex_stream.sinks.live.window.pane import Pane
sys.platform = sys.argv[1]
cv2.getWindowImageRect.return_value = (0, 0, 64, 48)
cv2.getWindowProperty.side_effect = [1, 0, 0, 1]
cv2.waitKeyEx.side_effect = [-1, -1, -1, ord("q")]
Pane._draw = lambda *_: None
Pane(Setup(title="title"), print).run()
print(cv2.waitKeyEx.call_count)
"""


@pytest.mark.parametrize(("platform", "rounds"), [("darwin", 4), ("linux", 1)])
def test_a_window_that_is_not_visible_is_minimised_on_macos_and_closed_elsewhere(platform, rounds):
    command = [sys.executable, "-c", HIDDEN_FOR_A_WHILE, platform]
    assert int(subprocess.check_output(command)) == rounds
