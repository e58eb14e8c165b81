"""The tree of frames, by tf2's rules and against tf2 itself."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dynamic_ekf_slam.messages.frame_tree import FrameTree
from dynamic_ekf_slam.messages.mounts import Mount
from dynamic_ekf_slam.messages.wire import Link, stamp_of, time_of, write_links

FRAMES = ["world", "hull", "deck", "crane", "hook", "radar", "dinghy"]


def link(t, parent, child, x, w=1.0):
    return Link(stamp_of(t), parent, child, (x, 0.0, 0.0, 0.0, 0.0, 0.0, w))


def look_up(tree, target, source, t):
    route = tree.route(target, source, t)
    return route.at(t) if route and route.span[0] <= t <= route.span[1] else None


def x_of(tree, source, t):
    return (found := look_up(tree, "hull", source, t)) and found.translation[0]


@pytest.mark.parametrize("add", [FrameTree.fix, FrameTree.move])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (link(4, "radar", "radar", 9), "two different frames"),
        (link(4, "", "radar", 9), "two different frames"),
        (link(4, "hull", "radar", math.nan), "not finite"),
        (link(4, "hull", "radar", 9, w=0.0), "zero quaternion"),
    ],
)
def test_a_transform_that_tf2_ignores_leaves_the_good_one(add, bad, cause):
    add(tree := FrameTree(), [bad])
    assert cause in tree.refusal("radar")
    add(tree, [link(4, "hull", "radar", 3), bad])
    assert x_of(tree, "radar", 4) == 3 and not tree.refusal("radar")


def test_a_frame_keeps_the_parent_that_it_had_at_the_time():
    tree = FrameTree()
    tree.fix([link(0, "hull", "deck", 20)])
    tree.move([link(1, "hull", "hook", 1), link(2, "hull", "hook", 2)])
    assert x_of(tree, "hook", 1.5) == pytest.approx(1.5)
    tree.move([link(3, "deck", "hook", 3), link(4, "deck", "hook", 4)])
    found = [x_of(tree, "hook", t) for t in (1.5, 2.5, 3, 3.5)]
    assert found == pytest.approx([1.5, 2, 23, 23.5])


def test_an_old_sample_begins_a_new_timeline_only_if_the_robots_time_went_back_too():
    tree = FrameTree()
    tree.now = 50
    tree.move([link(t, "hull", "hook", x) for t, x in ((44, 0), (50, 0), (47, 6), (3, 9))])
    assert x_of(tree, "hook", 48.5) == pytest.approx(3) and x_of(tree, "hook", 30) is None
    tree.now = 45
    tree.move([link(45, "hull", "hook", 7)])
    assert x_of(tree, "hook", 45) == 7 and x_of(tree, "hook", 48.5) is None


def random_links(rng):
    """Late, repeated and broken samples; frames that change their parent, or become static."""
    parents = {child: rng.choice(FRAMES[:i]) for i, child in enumerate(FRAMES) if i}
    for step in range(300):
        child = rng.choice(FRAMES[1:])
        if rng.random() < 0.05:
            parents[child] = rng.choice(FRAMES[: FRAMES.index(child)])
        parent = rng.choice([parents[child], child, ""], p=[0.94, 0.03, 0.03])
        late = rng.choice([0, 0.125, 2.5], p=[0.8, 0.15, 0.05])
        turn = Rotation.from_rotvec(rng.normal(size=3)).as_quat() * rng.choice(
            [1] * 19 + [math.nan]
        )
        pose = (*rng.normal(size=3).tolist(), *turn.tolist())
        is_static = child == "radar" or rng.random() < 0.01
        yield Link(stamp_of(20 + step / 64 - late), str(parent), str(child), pose), is_static


@pytest.mark.parametrize("seed", range(4))
def test_look_ups_succeed_where_tf2s_do_and_agree_with_them(seed):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS installation")
    from rclpy.serialization import deserialize_message
    from rclpy.time import Time
    from tf2_msgs.msg import TFMessage

    rng, tree, buffer, agreed = np.random.default_rng(seed), FrameTree(), tf2_ros.Buffer(), 0
    for each, is_static in random_links(rng):
        (message,) = deserialize_message(write_links([each]), TFMessage).transforms
        (buffer.set_transform_static if is_static else buffer.set_transform)(message, "test")
        (tree.fix if is_static else tree.move)([each])
        for _ in range(5):
            target, source = map(str, rng.choice(FRAMES, 2, replace=False))
            stamp = stamp_of(time_of(each.stamp) - rng.uniform(0, 2))
            ours = look_up(tree, target, source, time_of(stamp))
            try:
                when = Time(seconds=stamp[0], nanoseconds=stamp[1])
                found = buffer.lookup_transform(target, source, when).transform
            except tf2_ros.TransformException:
                assert ours is None
                continue
            shift, turn = found.translation, found.rotation
            theirs = Mount.of((shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w))
            assert ours.translation == pytest.approx(theirs.translation, abs=1e-6)
            assert ours.rotation == pytest.approx(theirs.rotation, abs=1e-6)
            agreed += 1
    assert agreed > 300
