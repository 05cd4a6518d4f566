"""One sandbox for all tests of this folder. Its logs stay under pytest's temporary folder.

Its Nova sends notifications, and its reconciler makes a pass only when it starts.
"""

import pytest

from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import Settings

pytest.register_assert_rewrite(
    "tests.functional.harness", "tests.functional.chains", "tests.orchestration.chains"
)

from tests.functional.harness import Cloud, wait_for  # noqa: E402

NOTIFICATIONS = """
[notifications]
notification_format = versioned
[oslo_messaging_notifications]
driver = messagingv2
"""


@pytest.fixture(scope="session")
def _cloud(tmp_path_factory):
    settings = Settings(
        directory=tmp_path_factory.mktemp("cloud"),
        nova_conf=NOTIFICATIONS,
        reconcile_interval=86400,
    )
    with Sandbox(settings) as sandbox:
        log = sandbox.directory / "logs/reconciler.log"
        wait_for(lambda: "Listening to Nova's" in log.read_text(), "the reconciler to listen")
        yield Cloud(sandbox)


@pytest.fixture
def cloud(_cloud):
    yield _cloud
    _cloud.reset()
