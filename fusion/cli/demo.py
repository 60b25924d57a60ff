def demo() -> None:
    """Track a simulated robot with an EKF and a UKF, through a broker inside the process."""
    from fusion.demo import run_demo

    run_demo()
