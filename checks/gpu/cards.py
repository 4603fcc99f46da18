"""Two GPUs, described so that XLA can compile for them on a machine that has neither."""

import functools
from dataclasses import dataclass

import jax
from jax.experimental import topologies


@dataclass(frozen=True)
class Card:
    name: str
    capability: tuple[int, int]
    memory: int  # bytes
    bandwidth: int  # bytes a second
    cache: int  # bytes, at the second level
    gigahertz: float
    cores: int
    threads: int  # on each core
    shared: int  # bytes of shared memory on each core
    shared_by_a_block: int
    float64_units: int  # on each core, beside 64 for float32

    @property
    def pool(self):
        """The bytes that JAX takes."""
        return self.memory * 3 // 4

    def operations_a_second(self, precision):
        """The peak rate, in which a fused multiplication and addition count as two."""
        units = self.float64_units if precision == "float64" else 64
        return 2 * units * self.cores * self.gigahertz * 1e9

    @functools.cached_property
    def device(self):
        major, minor = self.capability
        description = f"""
            platform_name: "CUDA" device_description_str: "{self.name}"
            runtime_version {{ major: 12 minor: 8 }} dnn_version_info {{ major: 9 minor: 10 }}
            gpu_device_info {{
                cuda_compute_capability {{ major: {major} minor: {minor} }}
                device_memory_size: {self.memory} memory_bandwidth: {self.bandwidth}
                l2_cache_size: {self.cache} clock_rate_ghz: {self.gigahertz}
                core_count: {self.cores} fpus_per_core: 64 threads_per_warp: 32
                threads_per_block_limit: 1024 threads_per_core_limit: {self.threads}
                shared_memory_per_block: 49152 shared_memory_per_core: {self.shared}
                shared_memory_per_block_optin: {self.shared_by_a_block}
                registers_per_core_limit: 65536 registers_per_block_limit: 65536
                block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
            }}"""
        jax.devices()  # which loads the plugin
        found = topologies.get_topology_desc(
            platform="cuda", target_config=description, topology="1x1x1"
        )
        return found.devices[0]


A100 = Card(
    "A100",
    capability=(8, 0),
    memory=42_298_834_944,
    bandwidth=1_555_200_000_000,
    cache=40 * 2**20,
    gigahertz=1.41,
    cores=108,
    threads=2048,
    shared=167_936,
    shared_by_a_block=166_912,
    float64_units=32,
)
T4 = Card(
    "T4",
    capability=(7, 5),
    memory=15_642_329_088,  # what CUDA leaves of its 16 GB
    bandwidth=320_064_000_000,
    cache=4 * 2**20,
    gigahertz=1.59,
    cores=40,
    threads=1024,
    shared=65_536,
    shared_by_a_block=65_536,
    float64_units=2,
)
CARDS = (A100, T4)
