from cvcrc_cli.commands.common import ArtifactPath, Printing, Report, Trust


def inspect(
    *, artifact: ArtifactPath, report: Report = None, trust: Trust = False, printer: Printing
) -> None:
    """Show what calibrate reported, and what predict needs.

    It runs none of the artifact's code, so it works without --trust too.

    Example:
      cvcrc inspect data.cvcrc --json
    """
    from cvcrc_cli.artifact.folder import damaged
    from cvcrc_cli.artifact.storage import read_report
    from cvcrc_cli.basics.usercode import describe
    from cvcrc_cli.reports.saving import check_report, save_report
    from cvcrc_cli.reports.terminal import inspection_text

    check_report(report, [artifact])
    figures = {**read_report(artifact), "artifact": str(artifact)}
    try:
        if advice := figures.get("record", {}).get("advice"):
            figures["warnings"] = [advice, *figures["warnings"]]
        printer.show(figures, inspection_text, renders_notes=True)
        save_report(report, "calibrate", figures, str(artifact), figures["model"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(artifact, f"its report cannot be shown ({describe(error)})") from error
