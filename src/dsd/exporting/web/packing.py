"""Making the large tables of an ONNX graph small once it is compressed."""

import numpy as np

_LEAST = 100_000  # numbers in a table that is packed
_LEVELS = 127 * 256  # of a column, so that any step fits in two signed bytes


def packed(content: bytes) -> bytes:
    """Round the columns of each long table, which has a row for each frame, and store the steps from row to row.

    The graph adds them up again, which a runtime does once as it loads the file. Weights are left as they are.
    """
    import onnx
    from onnx.helper import make_node
    from onnx.numpy_helper import from_array, to_array

    model = onnx.load_from_string(content)
    graph, nodes = model.graph, []
    for table in [own for own in graph.initializer if own.data_type == onnx.TensorProto.FLOAT and len(own.dims) == 2]:
        name, (rows, columns) = table.name, table.dims
        if rows * columns < _LEAST or "reference" not in name:
            continue
        values = to_array(table).T.astype(float)
        unit = np.ptp(values, axis=1, keepdims=True).clip(1e-9) / _LEVELS
        steps = np.diff(np.rint((values - values[:, :1]) / unit), prepend=0)
        high = np.floor((steps + 128) / 256)
        parts = {
            "high": high.astype(np.int8),
            "low": (steps - 256 * high).astype(np.int8),
            "base": np.float32(256),
            "axis": np.int64(1),
            "unit": unit.astype(np.float32),
            "first": values[:, :1].astype(np.float32),
        }
        graph.initializer.remove(table)
        graph.initializer.extend(from_array(np.asarray(own), f"{name}/{key}") for key, own in parts.items())
        for kind, inputs, output in (
            ("Cast", ["high"], "high_float"),
            ("Cast", ["low"], "low_float"),
            ("Mul", ["high_float", "base"], "raised"),
            ("Add", ["raised", "low_float"], "steps"),
            ("CumSum", ["steps", "axis"], "levels"),
            ("Mul", ["levels", "unit"], "scaled"),
            ("Add", ["scaled", "first"], "columns"),
        ):
            options = {"to": onnx.TensorProto.FLOAT} if kind == "Cast" else {}
            nodes.append(make_node(kind, [f"{name}/{key}" for key in inputs], [f"{name}/{output}"], **options))  # type: ignore[arg-type]
        nodes.append(make_node("Transpose", [f"{name}/columns"], [name]))
    nodes += graph.node
    del graph.node[:]
    graph.node.extend(nodes)
    return model.SerializeToString()
