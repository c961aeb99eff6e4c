//! A brush of seven tufts, each a mass on a spring with paint of its own. So it splits over an edge by itself.

use bevy::prelude::*;

use super::components::{Bristles, PaintBrush};
use super::target::{BrushContact, PaintTarget};
use super::texel::Wet;

const TUFTS: usize = 7;
/// The springs take steps of this length in s, ring at this many rad/s, and keep this share of their speed in each.
const STEP: f32 = 1.0 / 240.0;
const STIFFNESS: f32 = 90.0;
const KEPT: f32 = 0.7;
/// A handle that moves further in a frame has been lifted and put down elsewhere, in radii.
const JUMP: f32 = 40.0;
/// A tuft's own radius, and how far the outer ones lie from the middle, in the brush's radii.
const WIDTH: f32 = 0.48;
const RING: f32 = 0.55;
/// The paint at its tip would do for a stroke this many radii long. The rest is a store that keeps its colour.
const TIP: f32 = 10.0;

#[derive(Clone, Copy, Default)]
struct Tuft {
    tip: Vec3,
    /// Its move in the last step, and how far it is held back from its rest.
    pace: Vec3,
    push: Vec3,
    /// Where it last painted, while it touches.
    mark: Option<Vec3>,
    film: Wet,
    /// In m³.
    store: f32,
}

pub(crate) struct Brush {
    pub settings: PaintBrush,
    pose: Isometry3d,
    tufts: [Tuft; TUFTS],
}

impl Brush {
    pub fn new(settings: PaintBrush, pose: Isometry3d) -> Self {
        let mut brush = Self { settings, pose, tufts: default() };
        brush.dip(settings);
        brush.lift();
        brush
    }

    pub fn dip(&mut self, settings: PaintBrush) {
        self.settings = settings;
        // No two hold the same, which leaves the marks of bristles.
        let (films, width) =
            (std::array::from_fn::<_, TUFTS, _>(|tuft| self.fresh(tuft)), 2.0 * settings.radius / TUFTS as f32);
        for (tuft, film) in self.tufts.iter_mut().zip(films) {
            let on_tip = (settings.supply / (TIP * settings.radius)).min(1.0);
            (tuft.film, tuft.store) =
                (film * on_tip, (settings.supply - TIP * settings.radius).max(0.0) * width * film.w.max(1e-12));
        }
    }

    fn fresh(&self, tuft: usize) -> Wet {
        self.settings.color.to_linear().with_alpha(1.0).to_vec4()
            * self.settings.thickness
            * [1.0, 1.4, 0.7, 1.2, 0.6, 1.3, 0.8][tuft]
    }

    /// The tips spring out from the handle, and so stop at the first surface.
    fn lift(&mut self) {
        self.tufts.iter_mut().for_each(|tuft| {
            *tuft = Tuft { tip: self.pose.translation.into(), film: tuft.film, store: tuft.store, ..default() }
        });
    }

    pub fn bristles(&self, bristles: &mut Bristles) {
        bristles.tips.splice(.., self.tufts.map(|tuft| tuft.tip));
        bristles.push = self.tufts.iter().map(|tuft| tuft.push).sum::<Vec3>() / TUFTS as f32;
    }

    pub fn stroke(&mut self, pose: Isometry3d, dt: f32, canvases: &mut [PaintTarget]) {
        let (mut start, radius) = (std::mem::replace(&mut self.pose, pose), self.settings.radius);
        let mut way = start.translation.distance(pose.translation);
        if way > JUMP * radius {
            self.lift();
            (start, way) = (pose, 0.0);
        }
        let steps = (dt / STEP).max(2.0 * way / radius).round().clamp(4.0, 80.0) as u32;
        for step in 1..=steps {
            let share = step as f32 / steps as f32;
            let now = Isometry3d::new(
                start.translation.lerp(pose.translation, share),
                start.rotation.slerp(pose.rotation, share),
            );
            for tuft in 0..TUFTS {
                let touch = self.swing(tuft, now, canvases);
                let Tuft { tip, mark, .. } = self.tufts[tuft];
                match touch {
                    Some(_) if step < steps && mark.is_some_and(|mark| mark.distance(tip) < radius) => {}
                    Some(canvas) => {
                        self.paint(tuft, if step == steps { dt.max(STEP) } else { 0.0 }, &mut canvases[canvas])
                    }
                    None => self.tufts[tuft].mark = None,
                }
            }
        }
    }

    /// One step of Verlet's. Gives the canvas that the tuft is pressed on.
    fn swing(&mut self, index: usize, pose: Isometry3d, canvases: &[PaintTarget]) -> Option<usize> {
        let (PaintBrush { radius, length, .. }, tuft) = (self.settings, &mut self.tufts[index]);
        let aside =
            if index == 0 { Vec2::ZERO } else { Vec2::from_angle(0.3 + index as f32 * std::f32::consts::FRAC_PI_3) };
        let splay = RING * radius * (1.0 + (tuft.push.length() / length).min(1.0));
        let rest = pose * Vec3::new(aside.x * splay, -length, aside.y * splay);
        let free = tuft.tip
            + (tuft.pace * KEPT + (rest - tuft.tip) * (STIFFNESS * STEP).powi(2))
                .clamp_length_max(radius.max(0.25 * length));
        let faces_handle = |&(normal, depth): &(Vec3, f32)| {
            (0.0..length).contains(&depth) && normal.dot(Vec3::from(pose.translation) - free) > -0.25 * length
        };
        let touch = canvases
            .iter()
            .enumerate()
            .find_map(|(index, canvas)| Some((index, canvas.depth(free).filter(faces_handle)?)));
        let tip = touch.map_or(free, |(_, (normal, depth))| free + normal * depth);
        (tuft.pace, tuft.tip) = (if touch.is_some() { 0.8 * (tip - tuft.tip) } else { tip - tuft.tip }, tip);
        tuft.push = touch.map_or(Vec3::ZERO, |_| tip - rest);
        touch.map(|touch| touch.0)
    }

    fn paint(&mut self, index: usize, dt: f32, canvas: &mut PaintTarget) {
        let (PaintBrush { radius, length, .. }, fresh, tuft) =
            (self.settings, self.fresh(index), &mut self.tufts[index]);
        let dab = BrushContact {
            from: tuft.mark.replace(tuft.tip).unwrap_or(tuft.tip),
            to: tuft.tip,
            radius: WIDTH * radius * (1.0 + (tuft.push.length() / length).min(1.0)),
            grain: radius / 7.0,
            passing: 0.8,
            resting: 8.0 * dt,
        };
        let area = TIP * radius * 2.0 * radius / TUFTS as f32;
        canvas.apply(dab, |texel, share, own_area| {
            tuft.film -= texel.exchange(tuft.film, share.min(area / own_area)) * (own_area / area);
            let refill = ((fresh.w - tuft.film.w) * area).min(tuft.store).max(0.0);
            (tuft.film, tuft.store) = (tuft.film + fresh * (refill / (area * fresh.w.max(1e-12))), tuft.store - refill);
        });
    }

    /// All the paint that it holds on its tips, in m³.
    #[cfg(test)]
    pub fn held(&self) -> Vec4 {
        self.tufts.iter().map(|tuft| tuft.film).sum::<Vec4>()
            * (TIP * 2.0 * self.settings.radius.powi(2) / TUFTS as f32)
    }
}
