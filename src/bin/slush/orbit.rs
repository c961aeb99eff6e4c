//! The player's orbit camera, which turns around a focus point, pans and zooms.
//!
//! It runs in `Last`. It reads the mouse, the window and the inspector's state, and writes the camera's transform and
//! its focus.

use bevy::input::mouse::{AccumulatedMouseScroll, MouseScrollUnit};
use bevy::prelude::*;
use bevy_slush::SlushInspector;

use crate::stage::Focus;

/// The width of the strip that the inspector covers at the window's right side, in pixels.
const INSPECTOR_WIDTH: f32 = 385.0;

pub fn plugin(app: &mut App) {
    // It runs after the inspector, which says whether the mouse is free.
    app.add_systems(Last, orbit);
}

/// What the camera keeps from frame to frame.
#[derive(Default)]
struct OrbitState {
    /// The cursor's position in the last frame, in pixels.
    cursor: Option<Vec2>,
    /// The distance that the camera would have from its focus if there were no inspector, in m.
    distance: f32,
}

/// Turns the camera on a left or right drag, pans it on a middle drag, and zooms it with the wheel.
fn orbit(
    camera: Single<(&mut Transform, &mut Focus)>,
    window: Single<&Window>,
    mut memory: Local<OrbitState>,
    (buttons, scroll): (Res<ButtonInput<MouseButton>>, Res<AccumulatedMouseScroll>),
    inspector: Res<SlushInspector>,
) {
    let (mut transform, mut focus) = camera.into_inner();
    if focus.is_changed() {
        memory.distance = transform.translation.distance(focus.0);
    }
    let cursor = window.cursor_position();
    let moved =
        cursor.zip(std::mem::replace(&mut memory.cursor, cursor)).map_or(Vec2::ZERO, |(now, before)| now - before);
    let drag = |button| {
        let is_dragged = buttons.pressed(button) && !buttons.just_pressed(button) && !inspector.has_pointer();
        if is_dragged { moved } else { Vec2::ZERO }
    };
    let turn = (drag(MouseButton::Left) + drag(MouseButton::Right)) * -0.005;
    let (yaw, pitch, _) = transform.rotation.to_euler(EulerRot::YXZ);
    transform.rotation = Quat::from_euler(EulerRot::YXZ, yaw + turn.x, (pitch + turn.y).clamp(-1.5, 1.5), 0.0);
    if !inspector.has_pointer() {
        let lines = scroll.delta.y / if scroll.unit == MouseScrollUnit::Line { 1.0 } else { 40.0 };
        memory.distance = (memory.distance * 0.9f32.powf(lines.clamp(-5.0, 5.0))).clamp(1e-3, 1e5);
    }

    // The camera moves back and aside, so that the scene fits in the part of the window that the inspector leaves free.
    let covered = if inspector.is_open { INSPECTOR_WIDTH.min(0.4 * window.width()) } else { 0.0 };
    let distance = memory.distance / (1.0 - covered / window.width().max(1.0));
    let pixel = 2.0 * distance * (PerspectiveProjection::default().fov / 2.0).tan() / window.height().max(1.0);
    focus.0 += transform.rotation * (drag(MouseButton::Middle) * Vec2::new(-pixel, pixel)).extend(0.0);
    transform.translation = focus.0 + transform.rotation * Vec3::new(0.5 * covered * pixel, 0.0, distance);
}
