//! The shaders, and a pipeline for each pass.

use bevy::asset::{RenderAssetUsages, embedded_asset, load_embedded_asset};
use bevy::core_pipeline::FullscreenShader;
use bevy::mesh::{MeshVertexBufferLayoutRef, MeshVertexBufferLayouts, VertexBufferLayout};
use bevy::pbr::{MeshPipeline, MeshPipelineKey, ViewKeyCache};
use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use bevy::render::render_resource::binding_types::*;
use bevy::render::render_resource::*;
use bevy::render::view::ExtractedView;
use bevy::shader::{ShaderDefVal, load_shader_library};

use super::views::Splatting;

/// Of the distance to the nearest surface, and of sums.
pub(super) const DISTANCE: TextureFormat = TextureFormat::R32Float;
pub(super) const SUM: TextureFormat = TextureFormat::Rgba16Float;
pub(super) const DEPTH: TextureFormat = TextureFormat::Depth32Float;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Splat {
    Drop,
    Surfel,
}

/// The particles are drawn in up to four layers, each over the last.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Layer {
    pub splat: Splat,
    pub is_clear: bool,
}

impl Layer {
    pub const ALL: [Self; 4] = [
        Self { splat: Splat::Surfel, is_clear: false },
        Self { splat: Splat::Drop, is_clear: false },
        Self { splat: Splat::Surfel, is_clear: true },
        Self { splat: Splat::Drop, is_clear: true },
    ];
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Pass {
    /// Finds the nearest splat at each pixel.
    Visibility(Layer),
    /// Blends the splats that are near that one.
    Accumulation(Layer),
    /// Sums what absorbs and scatters light behind a layer of these.
    Volume(Splat),
    /// Smooths the distances across or down.
    Filter {
        is_down: bool,
    },
    Normals,
    Shadow(Splat),
    /// Copies what has been drawn so far.
    Backdrop {
        is_multisampled: bool,
    },
    Shade {
        key: MeshPipelineKey,
        is_clear: bool,
    },
    Legend(MeshPipelineKey),
}

impl Pass {
    /// All that a camera with this key may take.
    fn all(key: MeshPipelineKey) -> impl Iterator<Item = Self> {
        let layers = Layer::ALL.into_iter().flat_map(|layer| [Self::Visibility(layer), Self::Accumulation(layer)]);
        let splats =
            [Splat::Drop, Splat::Surfel].into_iter().flat_map(|splat| [Self::Volume(splat), Self::Shadow(splat)]);
        let pairs = [false, true]
            .into_iter()
            .flat_map(move |is| [Self::Filter { is_down: is }, Self::Shade { key, is_clear: is }]);
        let rest = [Self::Normals, Self::Backdrop { is_multisampled: key.msaa_samples() > 1 }, Self::Legend(key)];
        layers.chain(splats).chain(pairs).chain(rest)
    }
}

pub(super) struct Layouts {
    /// The view's uniform, the joints and the legend.
    pub frame: BindGroupLayoutDescriptor,
    /// Distances and the backdrop.
    pub inputs: BindGroupLayoutDescriptor,
    /// The camera's colour, and its depth with one sample or with several.
    pub scene: [BindGroupLayoutDescriptor; 2],
    pub shade: BindGroupLayoutDescriptor,
}

#[derive(Resource)]
pub(super) struct Pipelines {
    pub layouts: Layouts,
    pub sampler: Sampler,
    ids: HashMap<Pass, CachedRenderPipelineId>,
    /// Supplies the view's bindings and shader definitions, so that splats are lit as meshes are.
    meshes: MeshPipeline,
    no_vertices: MeshVertexBufferLayoutRef,
    fullscreen: VertexState,
    shaders: HashMap<&'static str, Handle<Shader>>,
}

macro_rules! shaders {
    ($($file:literal),*) => {
        pub(super) fn load_shaders(app: &mut App) {
            load_shader_library!(app, "common.wgsl");
            $(embedded_asset!(app, $file);)*
        }

        fn shaders(server: &AssetServer) -> HashMap<&'static str, Handle<Shader>> {
            [$(($file, load_embedded_asset!(server, $file))),*].into()
        }
    };
}

shaders!("backdrop.wgsl", "drops.wgsl", "legend.wgsl", "shade.wgsl", "smoothing.wgsl", "surfels.wgsl");

pub(super) fn init(
    mut commands: Commands,
    (meshes, fullscreen): (Res<MeshPipeline>, Res<FullscreenShader>),
    (server, device): (Res<AssetServer>, Res<bevy::render::renderer::RenderDevice>),
) {
    let layout = |label: &'static str, stages, entries: &[BindGroupLayoutEntryBuilder]| {
        let entries: Vec<_> = entries.iter().zip(0..).map(|(entry, binding)| entry.build(binding, stages)).collect();
        BindGroupLayoutDescriptor::new(label, &entries)
    };
    let (exact, smooth) =
        (TextureSampleType::Float { filterable: false }, TextureSampleType::Float { filterable: true });
    let (uniform, storage) = (uniform_buffer::<Splatting>(true), storage_buffer_read_only_sized(false, None));
    let (distance, sums, linear) =
        (texture_2d(exact), texture_2d_array(smooth), sampler(SamplerBindingType::Filtering));
    let layouts = Layouts {
        frame: layout("slush:layout:frame", ShaderStages::VERTEX_FRAGMENT, &[uniform, storage, storage]),
        inputs: layout("slush:layout:inputs", ShaderStages::FRAGMENT, &[distance, texture_2d(exact)]),
        scene: [texture_depth_2d(), texture_depth_2d_multisampled()]
            .map(|depth| layout("slush:layout:scene", ShaderStages::FRAGMENT, &[texture_2d(exact), depth])),
        shade: layout(
            "slush:layout:shade",
            ShaderStages::FRAGMENT,
            &[uniform, distance, distance, sums, sums, texture_2d(smooth), linear],
        ),
    };
    let empty = Mesh::new(PrimitiveTopology::TriangleList, RenderAssetUsages::default());
    commands.insert_resource(Pipelines {
        layouts,
        sampler: device.create_sampler(&SamplerDescriptor {
            mag_filter: FilterMode::Linear,
            min_filter: FilterMode::Linear,
            ..default()
        }),
        ids: default(),
        meshes: meshes.clone(),
        no_vertices: empty.get_mesh_vertex_buffer_layout(&mut MeshVertexBufferLayouts::default()),
        fullscreen: fullscreen.to_vertex_state(),
        shaders: shaders(&server),
    });
}

/// A camera's key, for a full-screen triangle.
pub(super) fn key_of(view: &ExtractedView, keys: &ViewKeyCache) -> Option<MeshPipelineKey> {
    let topology = MeshPipelineKey::from_primitive_topology_and_strip_index(PrimitiveTopology::TriangleList, None);
    keys.get(&view.retained_view_entity).map(|&key| key | topology)
}

/// All of a camera's pipelines are made at once, so that nothing is missing when water first shows.
pub(super) fn specialise(
    mut pipelines: ResMut<Pipelines>,
    views: Query<&ExtractedView, With<Camera3d>>,
    (cache, keys): (Res<PipelineCache>, Res<ViewKeyCache>),
) {
    for pass in views.iter().filter_map(|view| key_of(view, &keys)).flat_map(Pass::all) {
        if !pipelines.ids.contains_key(&pass) {
            match pipelines.describe(pass) {
                Ok(descriptor) => _ = pipelines.ids.insert(pass, cache.queue_render_pipeline(descriptor)),
                Err(error) => error_once!("the particles cannot be drawn: {error}"),
            }
        }
    }
}

impl Pipelines {
    pub fn get<'a>(&self, pass: Pass, cache: &'a PipelineCache) -> Option<&'a RenderPipeline> {
        cache.get_render_pipeline(*self.ids.get(&pass)?)
    }

    /// Whether a camera with this key has all that it needs.
    pub fn are_ready(&self, key: MeshPipelineKey, cache: &PipelineCache) -> bool {
        Pass::all(key).all(|pass| self.get(pass, cache).is_some())
    }

    fn describe(&self, pass: Pass) -> Result<RenderPipelineDescriptor, SpecializedMeshPipelineError> {
        let add = BlendComponent {
            src_factor: BlendFactor::One,
            dst_factor: BlendFactor::One,
            operation: BlendOperation::Add,
        };
        let sum = || Some(ColorTargetState { blend: Some(BlendState { color: add, alpha: add }), ..SUM.into() });
        let only = |format: TextureFormat| vec![Some(format.into())];
        let flag = |name: &str, is_on: bool| Vec::from_iter(is_on.then(|| name.into()));
        let depth = DepthStencilState {
            format: DEPTH,
            depth_write_enabled: Some(true),
            depth_compare: Some(CompareFunction::GreaterEqual),
            stencil: default(),
            bias: default(),
        };
        Ok(match pass {
            Pass::Visibility(Layer { splat, is_clear }) => RenderPipelineDescriptor {
                depth_stencil: Some(depth),
                ..self.splatting(splat, "visibility", flag("CLEAR", is_clear), only(DISTANCE))
            },
            Pass::Accumulation(Layer { splat, is_clear }) => {
                let sums = vec![sum(); if splat == Splat::Surfel { 3 } else { 2 }];
                self.splatting(splat, "accumulation", flag("CLEAR", is_clear), sums)
            }
            Pass::Volume(splat) => {
                self.splatting(Splat::Drop, "volume", flag("BEHIND_SOLIDS", splat == Splat::Surfel), vec![sum(); 2])
            }
            Pass::Shadow(splat) => RenderPipelineDescriptor {
                depth_stencil: Some(depth),
                layout: vec![self.layouts.frame.clone()],
                ..self.splatting(splat, "shadow", Vec::new(), Vec::new())
            },
            Pass::Filter { is_down } => {
                self.screen("smoothing.wgsl", "narrow_range", flag("DOWN", is_down), only(DISTANCE))
            }
            Pass::Normals => self.screen("smoothing.wgsl", "normals", Vec::new(), only(SUM)),
            Pass::Backdrop { is_multisampled } => RenderPipelineDescriptor {
                layout: vec![self.layouts.frame.clone(), self.layouts.scene[usize::from(is_multisampled)].clone()],
                ..self.screen("backdrop.wgsl", "copy", flag("MULTISAMPLED", is_multisampled), only(SUM))
            },
            Pass::Legend(key) => RenderPipelineDescriptor {
                layout: vec![self.layouts.frame.clone()],
                multisample: MultisampleState { count: key.msaa_samples(), ..default() },
                ..self.screen("legend.wgsl", "legend", Vec::new(), only(key.target_format()))
            },
            Pass::Shade { key, is_clear } => {
                let RenderPipelineDescriptor { mut layout, fragment, multisample, .. } =
                    self.meshes.specialize(key, &self.no_vertices)?;
                // The view's two groups stay; the mesh's goes.
                layout[2] = self.layouts.shade.clone();
                let mut defs = fragment.map(|fragment| fragment.shader_defs).unwrap_or_default();
                defs.extend(
                    flag("CLEAR", is_clear)
                        .into_iter()
                        .chain([ShaderDefVal::UInt("SAMPLES".into(), key.msaa_samples())]),
                );
                let shade = self.screen("shade.wgsl", "shade", defs, only(key.target_format()));
                RenderPipelineDescriptor { layout, multisample, depth_stencil: Some(depth), ..shade }
            }
        })
    }

    fn screen(
        &self,
        file: &str,
        entry: &'static str,
        shader_defs: Vec<ShaderDefVal>,
        targets: Vec<Option<ColorTargetState>>,
    ) -> RenderPipelineDescriptor {
        RenderPipelineDescriptor {
            label: Some(format!("slush:pipeline:{entry}").into()),
            layout: vec![self.layouts.frame.clone(), self.layouts.inputs.clone()],
            vertex: self.fullscreen.clone(),
            fragment: Some(FragmentState {
                shader: self.shaders[file].clone(),
                shader_defs,
                entry_point: Some(entry.into()),
                targets,
            }),
            ..default()
        }
    }

    fn splatting(
        &self,
        splat: Splat,
        entry: &'static str,
        mut defs: Vec<ShaderDefVal>,
        targets: Vec<Option<ColorTargetState>>,
    ) -> RenderPipelineDescriptor {
        use VertexFormat::{Float32x3 as Vector, Snorm8x4, Snorm16x4, Uint32x3, Uint32x4, Unorm8x4, Unorm16x4};
        let (file, formats) = match splat {
            Splat::Drop => {
                ("drops.wgsl", &[Vector, Vector, Snorm16x4, Snorm16x4, Snorm8x4, Snorm8x4, Snorm8x4, Uint32x3][..])
            }
            Splat::Surfel => (
                "surfels.wgsl",
                &[Vector, Vector, Vector, Snorm16x4, Snorm8x4, Snorm8x4, Unorm8x4, Uint32x4, Unorm16x4][..],
            ),
        };
        defs.push(entry.to_uppercase().into());
        RenderPipelineDescriptor {
            vertex: VertexState {
                shader: self.shaders[file].clone(),
                shader_defs: defs.clone(),
                entry_point: Some("vertex".into()),
                buffers: vec![VertexBufferLayout::from_vertex_formats(
                    VertexStepMode::Instance,
                    formats.iter().copied(),
                )],
            },
            primitive: PrimitiveState { topology: PrimitiveTopology::TriangleStrip, ..default() },
            ..self.screen(file, entry, defs, targets)
        }
    }
}
