"""Compile contracts/ into the ABI and bytecode that ship with the package. Run `npm ci` first."""

import argparse
import hashlib
import json
import posixpath
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import solcx

ROOT = Path(__file__).resolve().parents[1]
ARTIFACT = ROOT / "platform/peerwatt_platform/ledger/contract.json"
SOLC_VERSION = json.loads((ROOT / "package.json").read_text())["devDependencies"]["solc"]
CONTRACTS = ("Ledger", "Register", "Auditor")
MAX_CODE_BYTES = 24_576  # EIP-170


def sources() -> dict[str, dict[str, str]]:
    """Ledger.sol and all that it imports, by import path."""
    found: dict[str, dict[str, str]] = {}
    waiting = ["contracts/Ledger.sol"]
    while waiting:
        if (name := waiting.pop()) in found:
            continue
        text = (ROOT / "node_modules" / name if name.startswith("@") else ROOT / name).read_text(encoding="utf-8")
        found[name] = {"content": text}
        for target in re.findall(r'^import [^"]*"([^"]+)"', text, re.MULTILINE):
            waiting.append(posixpath.normpath(f"{posixpath.dirname(name)}/{target}") if target[0] == "." else target)
    return dict(sorted(found.items()))


def standard_input(outputs: dict[str, dict[str, list[str]]]) -> dict[str, Any]:
    return {
        "language": "Solidity",
        "sources": sources(),
        "settings": {
            "evmVersion": "prague",
            "viaIR": True,
            "optimizer": {"enabled": True, "runs": 200},
            # Without the metadata hash, editing a comment leaves the bytecode alone.
            "metadata": {"appendCBOR": False},
            "outputSelection": outputs,
        },
    }


def compiler() -> Path:
    """A native solc of the pinned version, or else npm's."""
    native = shutil.which("solc")
    if native and f"{SOLC_VERSION}+" in subprocess.run([native, "--version"], capture_output=True, text=True).stdout:
        return Path(native)
    return ROOT / "scripts/solc"


def build() -> str:
    wanted = ["abi", "evm.bytecode.object", "evm.deployedBytecode.object"]
    outputs = {f"contracts/{name}.sol": {name: wanted} for name in CONTRACTS}
    output = solcx.compile_standard(standard_input(outputs), solc_binary=compiler())
    for warning in output.get("errors", []):
        if not warning.get("sourceLocation", {}).get("file", "").startswith("@"):
            print(warning["formattedMessage"], file=sys.stderr)
    built = {name: output["contracts"][f"contracts/{name}.sol"][name] for name in CONTRACTS}
    code = {name: bytes.fromhex(contract["evm"]["deployedBytecode"]["object"]) for name, contract in built.items()}
    print(", ".join(f"{name}: {len(runtime):,} bytes" for name, runtime in code.items()), file=sys.stderr)
    if (size := max(map(len, code.values()))) > MAX_CODE_BYTES:
        sys.exit(f"{size:,} bytes of code are more than a chain accepts")
    register = [item for item in built["Register"]["abi"] if item["type"] != "constructor"]
    auditor = [item for item in built["Auditor"]["abi"] if item["type"] in ("error", "event")]
    artifact = {
        "solc": SOLC_VERSION,
        "code_sha256": {name: hashlib.sha256(runtime).hexdigest() for name, runtime in code.items()},
        "abi": list({json.dumps(item): item for item in built["Ledger"]["abi"] + register + auditor}.values()),
        "register_functions": [item["name"] for item in register if item["type"] == "function"],
        "bytecode": built["Ledger"]["evm"]["bytecode"]["object"],
        "auditor_bytecode": built["Auditor"]["evm"]["bytecode"]["object"],
    }
    return json.dumps(artifact, indent=1) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if the committed file is not what the sources give")
    parser.add_argument("--print-input", action="store_true", help="print the compiler's input, for Slither")
    args = parser.parse_args()
    if not (ROOT / "node_modules/@openzeppelin").is_dir():
        sys.exit("OpenZeppelin is missing: run `npm ci`")
    if args.print_input:
        wanted = ["abi", "devdoc", "userdoc", "evm.bytecode", "evm.deployedBytecode", "evm.methodIdentifiers"]
        print(json.dumps(standard_input({"*": {"*": wanted, "": ["ast"]}})))
        return
    text = build()
    if not args.check:
        ARTIFACT.write_text(text)
    elif ARTIFACT.read_text() != text:
        sys.exit(f"{ARTIFACT.relative_to(ROOT)} is not what contracts/ compiles to: run scripts/build_contracts.py")


if __name__ == "__main__":
    main()
