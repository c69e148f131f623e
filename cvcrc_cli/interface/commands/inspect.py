from cvcrc_cli.interface.commands.common import TRUST, ArtifactPath, Reporting


def inspect(*, artifact: ArtifactPath, trust: bool = TRUST, printer: Reporting) -> None:
    """Show an artifact's guarantee, record and required columns.

    It runs none of the artifact's code, so it works without --trust too.

    Examples:
      cvcrc inspect houses.cvcrc
      cvcrc inspect houses.cvcrc --json
    """
    from cvcrc_cli.basics.usercode import describe
    from cvcrc_cli.jobs.storage.folder import damaged
    from cvcrc_cli.jobs.storage.saving import read_report

    printer.check_apart(artifact)
    figures = {**read_report(artifact), "artifact": str(artifact)}
    try:
        concerns = map(figures.get("record", {}).get, ("advice", "warning"))
        figures["warnings"] = [*filter(None, concerns), *figures["warnings"]]
        printer.show(figures, str(artifact), figures["model"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(artifact, f"its report cannot be shown ({describe(error)})") from error
