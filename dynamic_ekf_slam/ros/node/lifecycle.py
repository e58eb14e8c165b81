"""The lifecycle node: parameters, transitions, services and timers around a `Session`."""

import gc
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rosgraph_msgs.msg import Clock as ClockMessage
from std_srvs.srv import Trigger

from ...config import PARAMETERS, as_meant
from ...errors import ConfigError, SlamError
from ...formats.parameter_file import NODE_NAME
from ...maths.blas_library import slow_blas_hint
from ...messages.intake import TAGS
from ...pipeline.backends import backend
from ..conversions import encode
from ..declaration import declare_config
from ..process import Stop
from ..transforms import Transforms
from .heartbeat import Heartbeat
from .loop import Loop
from .map_files import WAITING, MapFiles
from .session import Session
from .subscriptions import Inputs, input_topics

_DIAGNOSTICS_PERIOD = 0.5
_MAP_WORK_PERIOD = 0.02
_YOUNG_OBJECTS = 20_000  # between collections; a scan makes thousands, and frees them itself


class SlamNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__(NODE_NAME)
        self._config = declare_config(self)
        backend(self._config.estimator)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._map_files = MapFiles(self._config.map_file)
        self._transforms = Transforms(self)
        self._heartbeat = Heartbeat(self)
        self.loop = Loop(self, self._is_passive)
        self._session: Session | None = None
        self._inputs: Inputs | None = None
        self._failure: SlamError | None = None

        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)
        self.create_service(Trigger, "~/reset", partial(self._answer, self._reset))
        self.create_service(Trigger, "~/save_map", partial(self._answer, self._save_map))
        self.create_service(Trigger, "~/load_map", partial(self._answer, self._load_map))
        # On the wall clock, so that a missing /clock is reported and not merely waited for.
        self._wall = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_DIAGNOSTICS_PERIOD, self._diagnose, clock=self._wall)
        self._map_timer = self.create_timer(_MAP_WORK_PERIOD, self._work_on_map, clock=self._wall)
        self._ticker: Any = None
        self._survive_invalid_transitions()
        self._is_managed = not self._config.autostart

    def autostart(self) -> None:
        if self._config.autostart:
            self.trigger_configure()
            if not self._failure:
                self.trigger_activate()
            if self._failure:
                raise self._failure
            self._is_managed = True  # any further transition is someone else's

    def on_configure(self, state: Any) -> Any:
        names = {key: self.resolve_topic_name(t) for key, t in input_topics(self._config).items()}
        names[TAGS] = self.resolve_topic_name("/tf")
        try:
            self._session = Session(self, self._config, self._transforms, names)
        except Exception as error:
            return self._failed(error)
        self._failure, name = None, self._config.estimator
        self.get_logger().info(f"estimator {name}")
        if name == "batch":
            self.get_logger().warning(
                "batch is offline: live, it only filters, and its memory grows"
            )
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        assert self._session
        try:
            self._inputs = Inputs(self, self._config, self._session)
        except Exception as error:
            return self._failed(error)
        if self._is_managed:
            self._heartbeat.start()
        self._ticker = self.create_timer(self._config.display_period, self._tick, clock=self._wall)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        self._heartbeat.stop()
        if self._session and self._inputs:
            self._session.outputs.clear_obstacles()
            self._inputs.close()
            self.destroy_timer(self._ticker)
        self._inputs = None
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self.on_deactivate(state)
        if self._session:
            self._session.outputs.clear()
            self._session.outputs.close()
        self._session = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_cleanup

    def _failed(self, error: Exception) -> Any:
        """rclpy would swallow the exception, and leave the node where it was without a word."""
        known = isinstance(error, SlamError)
        self._failure = SlamError(str(error) if known else " ".join(repr(error).split()))
        if self._is_managed:
            self.get_logger().error(str(self._failure))
        return TransitionCallbackReturn.FAILURE

    def _is_passive(self, subscription: Any) -> bool:
        """/clock and /tf may come a thousand times a second, and mostly matter only with input."""
        if self._session and self._inputs and subscription is self._inputs.tf:
            return not self._session.needs_tf
        return subscription.msg_type is ClockMessage

    def _tick(self) -> None:
        if self._session:
            self._session.tick()
            self._work_on_map()
            if self._session.is_idle:
                self._ticker.cancel()  # the diagnostics' slower timer takes over
            elif self._ticker.is_canceled():
                self._ticker.reset()

    def _work_on_map(self) -> None:
        outputs = self._session.outputs.maps if self._session and self._inputs else ()
        for output in outputs:
            output.work()
        if any(output.busy for output in outputs):
            self._map_timer.reset()
        else:
            self._map_timer.cancel()

    def _diagnose(self) -> None:
        self.loop.review()
        if self._session and self._inputs:
            self._inputs.adapt()
            if self._ticker.is_canceled():
                self._tick()
            status = self._session.diagnose(self._inputs)
        else:
            why = str(self._failure or "not active; waiting for a lifecycle transition")
            status = DiagnosticStatus(level=DiagnosticStatus.WARN, message=why)
        status.name = status.hardware_id = self.get_fully_qualified_name()
        header = encode.header(self.get_clock().now().to_msg(), "")
        self._diagnostics.publish(DiagnosticArray(header=header, status=[status]))

    def _on_parameters(self, parameters: list[Any]) -> Any:
        try:
            changes = {each.name: each.value for each in parameters if each.name in PARAMETERS}
            form = changes.get("parameter_format", self._config.parameter_format)
            config = self._config.updated(as_meant(changes, form))
            self._map_files.check(config.map_file)
            if self._session:
                in_use = {name: getattr(self._session.slam.config, name) for name in WAITING}
                self._session.configure(config.updated(in_use))
            elif "estimator" in changes:
                backend(config.estimator)
        except ConfigError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._config = config
        waits = self._session and any(name in changes for name in WAITING)
        return SetParametersResult(successful=True, reason="now call ~/load_map" if waits else "")

    def _on_initial_pose(self, message: Any) -> None:
        if self._session:
            self._session.set_pose(message)

    def _answer(self, serve: Callable[[Session], str], _: Any, response: Any) -> Any:
        try:
            if not self._session:
                raise SlamError("the node is not configured")
            response.success, response.message = True, serve(self._session)
        except SlamError as error:
            response.message = str(error)
        return response

    def _reset(self, session: Session) -> str:
        session.reset()
        return "reset"

    def _save_map(self, session: Session) -> str:
        return self._map_files.save(session.slam)

    def _load_map(self, session: Session) -> str:
        loaded, answer = self._map_files.load(session.slam, self._config)
        session.change_map(self._config, loaded)
        self.get_logger().info(answer)
        return answer

    def _survive_invalid_transitions(self) -> None:
        """rclpy lets the error of a transition that is not available end the process."""
        change: Callable[[Any, Any], Any] = self._service_change_state.callback

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change(request, response)
            except RuntimeError as error:
                self.get_logger().warning(f"transition refused: {str(error).splitlines()[0]}")
                return response

        self._service_change_state.callback = guarded


def run(stop: Stop) -> None:
    node = SlamNode()
    try:
        node.autostart()
        if hint := slow_blas_hint():
            node.get_logger().warning(hint)
        gc.freeze()  # or every full collection searches all that was imported, and holds up a scan
        gc.set_threshold(_YOUNG_OBJECTS)
        while not stop.requested:
            node.loop.spin_once()  # the diagnostics timer bounds the wait
    finally:
        node.on_deactivate(None)
        node.loop.close()
        node.destroy_node()
