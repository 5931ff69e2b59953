"""The `cure doctor` command, which checks the installation."""

from cure_torch._app.cli.shared import Config, Json, show


def doctor(config: Config = None, as_json: Json = False) -> int:
    """Check the installation: list the devices, test each kernel, and say how to fix any fault."""
    from cure_torch._app.doctor import diagnose

    findings = list(diagnose())
    width = max(len(finding.subject) for finding in findings)
    lines = [f"{f.status:6}  {f.subject:{width}}  {f.detail}" for f in findings]
    show(as_json, {"findings": [finding._asdict() for finding in findings]}, "\n".join(lines))
    return 1 if any(finding.status == "failed" for finding in findings) else 0
