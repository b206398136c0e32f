def log_tails(data_dir, lines=12):
    """The end of each process's log, for a failed test's report."""
    tails = []
    for log in sorted((data_dir / "logs").glob("*.log")):
        kept = [line for line in log.read_text(errors="replace").splitlines() if "took a partition" not in line]
        tails += [f"--- {log.name}", *(line[:3000] for line in kept[-lines:])]
    return "\n".join(tails)
