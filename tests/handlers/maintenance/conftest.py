from tests.faults.conftest import node, rig, url

__all__ = ["node", "rig", "url"]
