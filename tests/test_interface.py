import ast
from pathlib import Path

import bayesmort as bm


def test_every_public_name_loads_and_is_known_to_type_checkers():
    tree = ast.parse(Path(bm.__file__).read_text("utf-8"))
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias)} - {None}
    assert declared == set(bm._HOMES)
    assert all(getattr(bm, name) is not None for name in bm.__all__)
    assert {model.__name__ for model in bm.MODELS.values()} <= declared
