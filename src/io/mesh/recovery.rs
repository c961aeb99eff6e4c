//! Loads the mesh and cloud files that Bevy does not hand to this crate's loaders, and warns of loads that never end.
//!
//! A `.meta` file names one loader whatever type is asked for, and processed assets all have one. Bevy then leaves the
//! handle loading for ever. With a second `Mesh` loader, it may hand that one a file that it cannot read. In both cases
//! the file is read from its asset source here, and its asset is inserted under the same handle. It runs in `PreUpdate`.

use std::any::TypeId;
use std::time::Duration;

use bevy::asset::io::ErasedAssetReader;
use bevy::asset::{AssetPath, AssetServerMode, LoadState, UntypedAssetId};
use bevy::platform::collections::HashMap;
use bevy::platform::time::Instant;
use bevy::prelude::*;
use bevy::tasks::futures::check_ready;
use bevy::tasks::{IoTaskPool, Task};

use super::{FetchedFiles, ReadFile, read_mesh};
use crate::io::read::read_all;
use crate::plugin::awaited_assets::{Awaited, AwaitedAssets};
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::surface::point_cloud::PointCloud;

/// The real time after which an asset that is still loading is reported.
const PATIENCE: Duration = Duration::from_secs(20);

enum Recovered {
    Mesh(Box<Mesh>),
    Cloud(PointCloud),
}

/// What is known of one awaited asset.
struct Watch {
    /// The real time at which it was first missed, until it has been reported.
    since: Option<Instant>,
    /// Whether Bevy had failed when the last attempt was started, if there has been one.
    last_attempt: Option<bool>,
    /// The attempt that is running. It gives nothing if the file is for Bevy to load.
    task: Option<Task<Option<Result<Recovered, String>>>>,
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<AwaitedAssets>().add_systems(PreUpdate, recover_assets);
}

fn recover_assets(
    (awaited, server): (Res<AwaitedAssets>, Res<AssetServer>),
    (mut meshes, mut clouds): (ResMut<Assets<Mesh>>, ResMut<Assets<PointCloud>>),
    mut problems: ResMut<Problems>,
    mut watches: Local<HashMap<UntypedAssetId, Watch>>,
) {
    let mut awaited = awaited.lock();
    awaited.retain(|&id, state| {
        let (path, load_state) = (server.get_path(id).map(AssetPath::into_owned), server.load_state(id));
        let Some(path) = path.filter(|_| matches!(load_state, LoadState::Loading | LoadState::Failed(_))) else {
            return false;
        };
        let new = || Watch { since: Some(Instant::now()), last_attempt: None, task: None };
        let (watch, has_failed) = (watches.entry(id).or_insert_with(new), load_state.is_failed());
        match watch.task.as_mut().map(check_ready) {
            None if watch.last_attempt != Some(has_failed) => {
                let attempt = recover(server.clone(), path.clone(), id.type_id(), has_failed);
                (watch.task, watch.last_attempt) = (Some(IoTaskPool::get().spawn(attempt)), Some(has_failed));
                *state = Awaited::Pending;
            }
            Some(Some(Some(Ok(asset)))) => {
                // Both fail only if the last handle has been dropped meanwhile.
                _ = match asset {
                    Recovered::Mesh(mesh) => meshes.insert(id.typed_unchecked(), *mesh),
                    Recovered::Cloud(cloud) => clouds.insert(id.typed_unchecked(), cloud),
                };
                return false;
            }
            Some(Some(Some(Err(cause)))) => (*state, watch.task) = (Awaited::Failed(format!("{path}: {cause}")), None),
            Some(Some(None)) if watch.last_attempt == Some(true) => (*state, watch.task) = (Awaited::LeftToBevy, None),
            Some(Some(None)) => watch.task = None,
            None | Some(None) => {}
        }
        let is_waiting = matches!(state, Awaited::Pending);
        if watch.since.take_if(|since| is_waiting && since.elapsed() > PATIENCE).is_some() {
            problems.clear(None, "loading");
            problems.warning(None, "loading", ProblemKind::InvalidInput, || {
                format!("{path} has been loading for {} s, and what has it as a shape waits for it", PATIENCE.as_secs())
            });
        }
        true
    });
    watches.retain(|id, _| awaited.contains_key(id));
}

/// The reader that Bevy itself takes a file from.
fn reader_of<'a>(server: &'a AssetServer, path: &AssetPath) -> Result<&'a dyn ErasedAssetReader, String> {
    let source = server.get_source(path.source()).map_err(|error| error.to_string())?;
    match server.mode() {
        AssetServerMode::Unprocessed => Ok(source.reader()),
        AssetServerMode::Processed => source.processed_reader().map_err(|error| error.to_string()),
    }
}

async fn read_bytes(server: &AssetServer, path: &AssetPath<'_>) -> Result<Vec<u8>, String> {
    let mut reader = reader_of(server, path)?.read(path.path()).await.map_err(|error| error.to_string())?;
    read_all(&mut *reader).await.map_err(|error| error.to_string())
}

/// Reads an asset of this `kind` in Bevy's place, if that `has_failed` or if a `.meta` file names another loader.
async fn recover(
    server: AssetServer,
    path: AssetPath<'static>,
    kind: TypeId,
    has_failed: bool,
) -> Option<Result<Recovered, String>> {
    let extension = path.path().extension()?.to_string_lossy().to_lowercase();
    let is_mesh = kind == TypeId::of::<Mesh>() && ["gltf", "glb", "obj", "stl", "ply"].contains(&extension.as_str());
    if path.label().is_some() || path.is_unapproved() || !is_mesh && kind != TypeId::of::<PointCloud>() {
        return None;
    }
    if !has_failed {
        let meta = reader_of(&server, &path).ok()?.read_meta_bytes(path.path()).await.ok()?;
        if String::from_utf8_lossy(&meta).contains(if is_mesh { "::MeshFileLoader" } else { "::CloudLoader" }) {
            return None;
        }
    }
    let mut files = FetchedFiles::new(path.clone(), read_bytes(&server, &path).await.ok()?);
    let parse = |file: &std::path::Path, read: ReadFile| match is_mesh {
        true => read_mesh(file, read).map(|(mesh, warnings)| (Recovered::Mesh(mesh.into()), warnings)),
        false => {
            let cloud = PointCloud::decode(file, &read(file).map_err(|error| error.to_string())?, None)?;
            Ok((Recovered::Cloud(cloud), default()))
        }
    };
    loop {
        match files.try_parse(parse) {
            Ok(parsed) => {
                parsed.iter().flat_map(|it| &it.1).for_each(|cause| warn!("{path}: {cause}"));
                return Some(parsed.map(|it| it.0));
            }
            Err(missing) => {
                for (file, asset_path) in missing {
                    // Bevy refuses paths that lead out of the assets' folder, and a model must not get round that.
                    let bytes = match asset_path.is_unapproved() {
                        true => Err("it lies outside the folder of assets".into()),
                        false => read_bytes(&server, &asset_path).await,
                    };
                    files.insert(file, bytes);
                }
            }
        }
    }
}
