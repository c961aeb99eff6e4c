//! A headless game on a manual clock.

use std::time::Duration;

use bevy::app::Plugins;
use bevy::ecs::system::RunSystemOnce;
use bevy::math::DVec3;
use bevy::prelude::*;
use bevy::time::TimeUpdateStrategy;
use bevy_slush::prelude::*;

pub const G: f32 = 9.81;

#[derive(Deref, DerefMut)]
pub struct Game {
    #[deref]
    pub app: App,
    pub spacing: f32,
    pub rate: f32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub entity: Entity,
    pub at: Vec3,
    pub velocity: Vec3,
    pub mass: f32,
    pub pressure: f32,
}

/// Runs a check at two spacings and two tick rates. The quick tier takes only the first of the four.
pub fn at_each_scale(spacings: [f32; 2], check: impl Fn(Game)) {
    let count = if std::env::var_os("SLUSH_QUICK").is_some() { 1 } else { 4 };
    for (spacing, rate) in spacings.into_iter().flat_map(|spacing| [(spacing, 60.0), (spacing, 144.0)]).take(count) {
        println!("spacing {spacing} m, {rate} ticks a second");
        check(Game::at_rate(spacing, rate));
    }
}

impl Game {
    pub fn new(spacing: f32) -> Self {
        Self::at_rate(spacing, 60.0)
    }

    pub fn at_rate(spacing: f32, rate: f32) -> Self {
        Self::with_plugins(spacing, rate, AssetPlugin::default())
    }

    pub fn reading(folder: &std::path::Path) -> Self {
        Self::with_plugins(0.05, 60.0, AssetPlugin { file_path: folder.display().to_string(), ..default() })
    }

    pub fn with_plugins<M>(spacing: f32, rate: f32, plugins: impl Plugins<M>) -> Self {
        let mut app = App::new();
        app.add_plugins(MinimalPlugins).add_plugins(plugins);
        Self::in_app(app, spacing, rate)
    }

    /// The app has Bevy's own plugins.
    pub fn in_app(mut app: App, spacing: f32, rate: f32) -> Self {
        app.add_plugins(SlushPlugins::default());
        Self::with_simulation(app, spacing, rate)
    }

    /// The app has all its plugins.
    pub fn with_simulation(mut app: App, spacing: f32, rate: f32) -> Self {
        // Tests run side by side, one to a core.
        app.insert_resource(SlushSettings::default().with_spacing(spacing).with_threads(1))
            .insert_resource(Time::<Fixed>::from_hz(rate.into()))
            .insert_resource(TimeUpdateStrategy::FixedTimesteps(1))
            .init_resource::<Heard>()
            .add_systems(Last, |mut problems: MessageReader<SlushProblem>, mut heard: ResMut<Heard>| {
                heard.0.extend(problems.read().cloned());
            });
        app.finish();
        app.cleanup();
        app.update();
        Self { app, spacing, rate }
    }

    pub fn weightless(mut self) -> Self {
        self.settings().gravity = Vec3::ZERO;
        self
    }

    pub fn settings(&mut self) -> Mut<'_, SlushSettings> {
        self.world_mut().resource_mut()
    }

    pub fn stats(&self) -> &SlushStats {
        self.world().resource()
    }

    pub fn problems(&self) -> Vec<&str> {
        self.world().resource::<Heard>().0.iter().map(|problem| problem.text.as_str()).collect()
    }

    pub fn spawn(&mut self, bundle: impl Bundle) -> Entity {
        self.world_mut().spawn(bundle).id()
    }

    pub fn edit<C: Component<Mutability = bevy::ecs::component::Mutable>>(&mut self, entity: Entity) -> Mut<'_, C> {
        self.world_mut().get_mut(entity).unwrap()
    }

    pub fn edit_substance(&mut self, body: Entity, edit: impl FnOnce(&mut Substance)) {
        let handle = self.world().get::<MadeOf>(body).unwrap().0.clone();
        edit(&mut self.world_mut().resource_mut::<Assets<Substance>>().get_mut(&handle).unwrap());
    }

    pub fn made_of(&mut self, substance: Substance) -> MadeOf {
        MadeOf(self.world_mut().resource_mut::<Assets<Substance>>().add(substance))
    }

    /// Spawns a source of particles.
    pub fn source(&mut self, source: impl Bundle, substance: Substance, at: Vec3) -> Entity {
        let made_of = self.made_of(substance);
        self.spawn((source, made_of, Transform::from_translation(at)))
    }

    pub fn body(&mut self, shape: impl Into<ParticleShape>, substance: Substance, at: Vec3) -> Entity {
        self.source(ParticleBody::new(shape), substance, at)
    }

    /// A block from the origin to `size`.
    pub fn block(&mut self, size: Vec3, substance: Substance) -> Entity {
        self.body(Cuboid::from_size(size), substance, size / 2.0)
    }

    /// A tank from the origin to `size`.
    pub fn tank(&mut self, size: Vec3) -> Entity {
        self.spawn((ParticleCollider::container(Cuboid::from_size(size)), Transform::from_translation(size / 2.0)))
    }

    /// Fills the bodies with a tick of no length.
    pub fn build(&mut self) {
        self.world_mut().resource_mut::<Time>().advance_by(Duration::ZERO);
        self.world_mut().run_schedule(FixedPostUpdate);
    }

    /// Ticks until something that another thread loads has arrived.
    pub fn wait_until(&mut self, holds: impl Fn(&mut Self) -> bool) {
        for _ in 0..30_000 {
            self.update();
            if holds(self) {
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        panic!("it never came; problems: {:?}", self.problems());
    }

    pub fn run(&mut self, seconds: f32) {
        self.watch(seconds, |_, _| {});
    }

    /// Calls `look` after each tick, with the time since this call.
    pub fn watch(&mut self, seconds: f32, mut look: impl FnMut(&mut Self, f32)) {
        for tick in 1..=(seconds * self.rate).round() as u32 {
            self.update();
            let time = tick as f32 / self.rate;
            look(self, time);
        }
    }

    pub fn points(&mut self) -> Vec<Point> {
        self.points_where(|_| true)
    }

    pub fn points_of(&mut self, body: Entity) -> Vec<Point> {
        self.points_where(|other| other == body)
    }

    fn points_where(&mut self, is_wanted: impl Fn(Entity) -> bool) -> Vec<Point> {
        let world = self.world_mut();
        let mut query =
            world
                .query::<(Entity, &Particle, &ParticlePosition, &ParticleVelocity, &ParticleMass, &ParticlePressure)>();
        let wanted = query.iter(world).filter(|(_, particle, ..)| is_wanted(particle.body));
        let mut points: Vec<_> = wanted
            .map(|(entity, _, at, velocity, mass, pressure)| Point {
                entity,
                at: at.0,
                velocity: velocity.0,
                mass: mass.0,
                pressure: pressure.0,
            })
            .collect();
        points.sort_by_key(|point| point.entity.index_u32());
        points
    }

    /// The largest first.
    pub fn pieces(&mut self) -> Vec<(Entity, SolidPiece)> {
        let world = self.world_mut();
        let mut pieces: Vec<_> = world.query::<(Entity, &SolidPiece)>().iter(world).map(|(id, it)| (id, *it)).collect();
        pieces.sort_by_key(|(_, piece)| (usize::MAX - piece.particles, piece.number));
        pieces
    }

    /// Takes the messages of the last two ticks.
    pub fn messages<M: Message>(&mut self) -> Vec<M> {
        self.world_mut().resource_mut::<Messages<M>>().drain().collect()
    }

    /// Keeps all messages of a kind from now on, for [`Self::log`].
    pub fn record<M: Message + Clone>(&mut self) {
        let keep = |mut new: MessageReader<M>, mut log: ResMut<Log<M>>| log.0.extend(new.read().cloned());
        self.insert_resource(Log::<M>(Vec::new())).add_systems(Last, keep);
    }

    pub fn log<M: Message + Clone>(&self) -> Vec<M> {
        self.world().resource::<Log<M>>().0.clone()
    }

    pub fn ask<T: 'static>(&mut self, question: impl Fn(&ParticleQuery) -> T + Send + Sync + 'static) -> T {
        self.world_mut().run_system_once(move |particles: ParticleQuery| question(&particles)).unwrap()
    }

    pub fn place(&self, entity: Entity) -> Transform {
        *self.world().get(entity).unwrap()
    }

    pub fn insert(&mut self, entity: Entity, bundle: impl Bundle) {
        self.world_mut().entity_mut(entity).insert(bundle);
    }

    pub fn set_temperature(&mut self, points: &[Point], kelvin: f32) {
        points.iter().for_each(|point| self.edit::<ParticleTemperature>(point.entity).0 = kelvin);
    }

    /// Two grips on the ends of a bar along x, which part at `speed`.
    pub fn pull_apart(&mut self, length: f32, speed: f32) -> [Entity; 2] {
        [-1.0, 1.0].map(|side| {
            let grip = (ParticlePin::new(Cuboid::new(4.0 * self.spacing, 9.0, 9.0)), ParticleLoad::default());
            let motion = SteadyMotion::new(Vec3::X * speed * side / 2.0, Vec3::ZERO);
            self.spawn((grip, motion, Transform::from_xyz(length * side / 2.0, 0.0, 0.0)))
        })
    }

    /// Momentum, and angular momentum about the origin.
    pub fn momenta(&mut self) -> [DVec3; 2] {
        let points = self.points();
        let momentum = |point: &Point| point.velocity.as_dvec3() * f64::from(point.mass);
        [points.iter().map(momentum).sum(), points.iter().map(|point| point.at.as_dvec3().cross(momentum(point))).sum()]
    }

    #[track_caller]
    pub fn assert_momenta(&mut self, before: [DVec3; 2], limit: f32) {
        for ((name, after), before) in ["momentum", "angular momentum"].into_iter().zip(self.momenta()).zip(before) {
            assert_below(&format!("change of {name}"), (after.distance(before) / before.length()) as f32, limit);
        }
    }

    pub fn top_speed(&mut self) -> f32 {
        highest(self.points().iter().map(|point| point.velocity.length()))
    }
}

#[derive(Resource, Default)]
struct Heard(Vec<SlushProblem>);

#[derive(Resource)]
struct Log<M>(Vec<M>);

pub fn at(x: f32, y: f32, z: f32) -> Transform {
    Transform::from_xyz(x, y, z)
}

pub fn mean_velocity(points: &[Point]) -> Vec3 {
    Vec3::from([0, 1, 2].map(|axis| mean(points.iter().map(|point| point.velocity[axis]))))
}

pub fn rms_speed(points: &[Point]) -> f32 {
    mean(points.iter().map(|point| point.velocity.length_squared())).sqrt()
}

pub fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + f64::from(value), count + 1.0));
    (sum / count) as f32
}

/// NaN if any value is, or if there is none, so that no comparison with it holds.
pub fn highest(values: impl IntoIterator<Item = f32>) -> f32 {
    values.into_iter().reduce(|a, b| if a.is_nan() || a > b { a } else { b }).unwrap_or(f32::NAN)
}

pub fn lowest(values: impl IntoIterator<Item = f32>) -> f32 {
    -highest(values.into_iter().map(|value| -value))
}

pub fn centre(points: &[Point]) -> Vec3 {
    Vec3::from([0, 1, 2].map(|axis| mean(points.iter().map(|point| point.at[axis]))))
}

/// Prints the figure, for the docs, and holds it to a fraction of what is expected.
#[track_caller]
pub fn assert_near(what: &str, found: f32, expected: f32, fraction: f32) {
    let error = found / expected - 1.0;
    println!("  {what}: {found} against {expected}, {:+.2} %", 100.0 * error);
    assert!(error.abs() <= fraction, "{what} is {found}, not within {} % of {expected}", 100.0 * fraction);
}

#[track_caller]
pub fn assert_below(what: &str, found: f32, limit: f32) {
    println!("  {what}: {found}, limit {limit}");
    assert!(found < limit, "{what} is {found}, not below {limit}");
}

/// Holds that there is just one problem, and that it has all of these words.
#[track_caller]
pub fn assert_reported(game: &Game, words: &[&str]) {
    let problems = game.problems();
    assert!(problems.len() == 1 && words.iter().all(|word| problems[0].contains(word)), "{problems:?} lacks {words:?}");
}
