//! Places the splats among the passes of Bevy's main pass.

use bevy::core_pipeline::Core3d;
use bevy::core_pipeline::core_3d::{main_opaque_pass_3d, main_transparent_pass_3d};
use bevy::ecs::schedule::graph::Direction;
use bevy::ecs::schedule::{InternedSystemSet, NodeId, ScheduleGraph};
use bevy::prelude::*;

/// The system that draws the splats into the main pass.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct SplatPass;

/// Has the sky of Bevy's `Atmosphere` drawn before the splats, so that clear ones show it. It must be called after that
/// plugin's `finish`. Splats that came first would get its haze, but with multisampling also a dark outline.
///
/// The sky's system is private. So it is found by what is known of it: it lies between the opaque and the transparent
/// pass, and has no other order. That also rules out that the order which is added here makes a cycle.
pub(super) fn follow_sky(render_app: &mut SubApp) {
    let skies = render_app.get_schedule(Core3d).map(|schedule| unordered_passes(schedule.graph())).unwrap_or_default();
    for sky in skies {
        render_app.configure_sets(Core3d, SplatPass.after(sky));
    }
}

/// The set of each system whose only order is to come after the opaque pass and before the transparent one.
fn unordered_passes(graph: &ScheduleGraph) -> Vec<InternedSystemSet> {
    let node = |set: InternedSystemSet| graph.system_sets.get_key(set).map(NodeId::Set);
    let (order, hierarchy) = (graph.dependency().graph(), graph.hierarchy().graph());
    let ends = [
        (Direction::Incoming, node(main_opaque_pass_3d.into_system_set().intern())),
        (Direction::Outgoing, node(main_transparent_pass_3d.into_system_set().intern())),
    ];
    let found = graph.systems.iter().filter_map(|(key, system, _)| {
        let (own, set) = (NodeId::System(key), *system.default_system_sets().first()?);
        let set_node = node(set)?;
        let is_between = ends.iter().all(|&(direction, end)| {
            order.neighbors_directed(own, direction).eq(end)
                && order.neighbors_directed(set_node, direction).count() == 0
        });
        let is_alone = hierarchy.neighbors_directed(own, Direction::Incoming).eq([set_node])
            && hierarchy.neighbors(set_node).eq([own]);
        (is_between && is_alone).then_some(set)
    });
    found.collect()
}
