"""QuickFIX/J 2.3.1, pinned, and a way to run one Java source file against it."""

import os
import subprocess

from firmup.stack.jars import fetch_jars, parse_jars
from tests.support.tools import require_tool

JARS = parse_jars("""
d063713127ae8fe86989065d183d1b0db43b5aa0d41c377770020681ea3a4593  org.quickfixj:quickfixj-core:2.3.1
cd2e2bb5b265359352d1cde7e6fb2933e56648b78a5f846113ab17fde86085a8  org.apache.mina:mina-core:2.1.4
d3ef575e3e4979678dc01bf1dcce51021493b4d11fb7f1be8ad982877c16a1c0  org.slf4j:slf4j-api:1.7.36
2f39bed943d624dfa8f4102d0571283a10870b6aa36f197a8a506f147010c10f  org.slf4j:slf4j-simple:1.7.36
""")
QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")  # for tests; a benchmark wants the full compiler


def java_command(source, folder, *jvm_flags):
    """Compiles `source` into `folder`, and returns the command that runs its class."""
    javac, java = require_tool("javac"), require_tool("java")
    class_path = os.pathsep.join(map(str, [*fetch_jars("quickfixj", JARS), folder]))
    subprocess.run([javac, *(f"-J{flag}" for flag in QUICK_START), "-cp", class_path, "-d", folder, source], check=True)
    return [java, *jvm_flags, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", class_path, source.stem]
