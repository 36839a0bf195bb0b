import pytest

pytest.register_assert_rewrite("tests.faults.load", "tests.faults.rig")


@pytest.fixture
async def rig(tmp_path):
    from tests.faults.rig import Rig

    async with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def node(rig):
    return rig.servers.node()


@pytest.fixture
def url(rig, node):
    return rig.servers.url(node.port)
