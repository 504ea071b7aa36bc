"""What `inspect` prints."""

from hep_pileup._types import Json


def contents_as_text(found: Json) -> str:
    kinds = {"result": "a result of hep-pileup", "filled": "a filled file", "other": ""}
    lines = [f"{found['path']}: {kinds[found['kind']]}".rstrip()]
    if found["kind"] == "filled":
        lines += [
            f"  {key}: {found[key]}" for key in ("events", "counts", "variations", "settings")
        ]
    for name, tree in found["trees"].items():
        lines.append(f"\ntree {name}, {tree['entries']} entries")
        width = max(map(len, [*tree["branches"], *tree["aliases"]]), default=0)
        lines += [f"  {branch:{width}}  {kind}" for branch, kind in tree["branches"].items()]
        lines += [f"  {alias:{width}}  = {text}" for alias, text in tree["aliases"].items()]
    lines += [""] * bool(found["histograms"])
    for name, item in found["histograms"].items():
        axes = " x ".join(
            f"{bins} bins from {low:g} to {high:g}" for bins, low, high in item["axes"]
        )
        lines.append(f"{item['class']} {name}, {axes}")
        lines += [f"  not an input as it stands: {item['problem']}"] * bool(item["problem"])
    if not found["command"]:
        return "\n".join([*lines, "\nIt holds no usable tree or histogram."])
    return "\n".join([*lines, "\nA guess to start from:", f"  {found['command']}"])
