from fusion.cli.run import View, ViewPort


def demo(view: View = False, view_port: ViewPort = None) -> None:
    """Track a simulated robot with an EKF and a UKF, through a broker inside the process."""
    from fusion.demo import run_demo

    run_demo(0 if view and view_port is None else view_port)
