"""The JavaScript libraries that the page loads. dsd ships none of them, and takes each file only with its hash."""

import base64
import hashlib
from pathlib import Path, PurePosixPath

from dsd.errors import InputError

VERSIONS = {"@mujoco/mujoco": "4.1.0", "onnxruntime-web": "1.31.1", "three": "0.188.0"}
PACKAGES = " ".join(f"{name}@{version}" for name, version in VERSIONS.items())
_CDN = "https://cdn.jsdelivr.net/npm"
# Each file's package, its place there, and its SHA-384.
_FILES = (
    ("@mujoco/mujoco", "mujoco.js", "x7QRIYVpJZtOgDiO2Taa3jvpSW1ve0UUX9row9tmuezeddWzEc3eRrexCewg4A+8"),
    ("@mujoco/mujoco", "mujoco.wasm", "WqQ9ZE9FYj8DQsx6JUv6HJRWm4IWOLlz5HbeXL7PMG21ruJA+Gey08cg6kAGEyc7"),
    (
        "onnxruntime-web",
        "dist/ort.wasm.bundle.min.mjs",
        "6BIdAwCg9wGA2hDYLN3zCVAyr+OTK4s2qFUOqXyyOMHOmbTE+W9CyVIpApOKhHN8",
    ),
    (
        "onnxruntime-web",
        "dist/ort-wasm-simd-threaded.wasm",
        "bQJgW/bZhNOlc9KU45Zu0dyd0EFfNpkOZjfHyH/90dkZQSBBGkFTsAJaabSyYA4Z",
    ),
    ("three", "build/three.module.js", "9vh2m9jxTBz7Nzrn3F+w6G9U6cEKYWz38+lP7eUnwU1v/P+0IOKINWHo2k8Q4SnX"),
    ("three", "build/three.core.js", "VLRUfTdVxHZhG/FAIK9aHlL1CRYMWaGD5M8ifi/oH8xU4OLsSkV+BmRK97htvynD"),
)
_MODULES = {"@mujoco/mujoco": 0, "onnxruntime-web/wasm": 2, "three": 4}  # what the page imports, by the rows above
_BINARIES = {"mujoco": 1, "ort": 3}


def copies(node_modules: str | Path) -> dict[str, bytes]:
    """Read the libraries from a `node_modules` folder, or the folder that holds it. Return them by their new names."""
    folder, files = Path(node_modules).expanduser(), {}
    folder = folder / "node_modules" if (folder / "node_modules").is_dir() else folder
    for package, place, digest in _FILES:
        try:
            content = (folder / package / place).read_bytes()
        except OSError:
            content = b""
        if base64.b64encode(hashlib.sha384(content).digest()).decode() != digest:
            problem = f"its {package} is not version {VERSIONS[package]}" if content else f"has no {package}/{place}"
            raise InputError(f"node_modules={node_modules}: {problem}. Get them with: npm install {PACKAGES}")
        files[_own_name(place)] = content
    return files


def addresses(copied: bool) -> tuple[dict[str, dict[str, str]], dict[str, dict[str, str]]]:
    """Return the page's import map, and the address and the hash of each WebAssembly file."""
    urls = [
        f"./{_own_name(place)}" if copied else f"{_CDN}/{name}@{VERSIONS[name]}/{place}" for name, place, _ in _FILES
    ]
    hashes = [f"sha384-{digest}" for *_, digest in _FILES]
    scripts = {url: digest for url, digest in zip(urls, hashes, strict=True) if not url.endswith(".wasm")}
    imports = {"imports": {name: urls[row] for name, row in _MODULES.items()}, "integrity": scripts}
    return imports, {name: {"url": urls[row], "integrity": hashes[row]} for name, row in _BINARIES.items()}


def _own_name(place: str) -> str:
    return PurePosixPath(place).name.replace(".mjs", ".js")  # many hosts serve .mjs as a type that browsers refuse
