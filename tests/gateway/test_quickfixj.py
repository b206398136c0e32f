"""A real engine, with the documented settings and our dictionary, against the live gateway."""

import queue
import subprocess
import threading
from pathlib import Path

import pytest

from firmup_fix.dictionary import venue_dictionary_xml
from tests.gateway.desk import expect, fields_of, order
from tests.gateway.live import Peer
from tests.support.quickfixj import QUICK_START, java_command

SETTINGS = Path(__file__).parents[2] / "examples" / "quickfixj.cfg"


class Engine:
    def __init__(self, process, fix, lines):
        self.process, self.fix, self.lines = process, fix, lines

    def tell(self, text):
        print(self.fix, text, file=self.process.stdin, flush=True)

    def wait(self, event):
        while True:
            kind, _, text = self.lines.get(timeout=60).partition(" ")
            fields = fields_of(text)
            assert fields.get(35) not in ("3", "j"), f"{kind}: {text}"
            if kind == event:
                return fields

    def ask(self, text, *wanted):
        if text:
            self.tell(text)
        return expect([self.wait("app") for _ in wanted], *wanted)[-1]


@pytest.fixture(scope="module")
def engines(venue, tmp_path_factory):
    folder, lines = tmp_path_factory.mktemp("quickfixj"), {"FIX.4.2": queue.Queue(), "FIX.4.4": queue.Queue()}
    settings, session = SETTINGS.read_text().replace("9878", str(venue.config.listen.fix.port)).split("[SESSION]")
    for fix in lines:
        (folder / f"firmup-{fix}.xml").write_text(venue_dictionary_xml(fix))
        settings += "[SESSION]" + session.replace("FIX.4.4", fix).replace("ALPHA1", venue.session().comp_id)
    (folder / "client.cfg").write_text(settings)
    command = [*java_command(Path(__file__).with_name("Dealer.java"), folder, *QUICK_START), "client.cfg"]
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def sort_lines():
            for line in process.stdout:
                fix, _, rest = line.rstrip("\n").partition(" ")
                lines[fix].put(rest)

        (reader := threading.Thread(target=sort_lines)).start()
        yield {fix: Engine(process, fix, each) for fix, each in lines.items()}
        process.kill()
        reader.join()


def test_the_workflow_and_a_recovery_draw_no_reject(venue, engines, fix):
    engine, symbol = engines[fix], venue.add_symbol()
    venue.quote(symbol, "9.99", "10.01")

    def terms(name, changes=""):
        return order(name, f"55={symbol}|{changes}")

    with Peer(venue.config.listen.fix, venue.session().comp_id) as contra:
        contra.log_on()
        engine.wait("logon")
        engine.ask("D " + terms("c", "7099=M|40=P|18=M|44=10.05|110=200|6750=CL|8027=LEI|1724=5|7714=K"), "150=0")
        contra.send("D", terms("c", "54=2|7099=M"))
        invitation = engine.ask("", "150=4|39=4|7099=M")
        engine.ask("D " + terms("up", f"7100={invitation[7100]}"), "150=0")
        contra.send("D", terms("up", f"54=2|38=4000|7100={[contra.read(), contra.read()][1][7100]}"))
        engine.ask("", "39=1|32=4000|31=10.00")
        engine.ask("G " + terms("r", "41=up|38=8000"), "150=5|151=4000")
        engine.ask("H 11=r", "39=1|14=4000")
        engine.ask("F 11=x|41=r", "150=4|41=r")
        engine.ask("F 11=y|41=r", "35=9|102=0")
        engine.ask("H 11=nope", "39=8")
        engine.ask("D " + terms("odd", "38=150"), "150=8")
        engine.ask("D " + terms("side", "54=6"), "150=8")
        engine.ask("D " + terms("all", "40=2|44=9|18=G|100=BLX|59=6|432=20991231"), "11=all")
        engine.ask("D " + terms("sale", "54=5|40=2|44=11"), "150=0")
        engine.tell("q 11=m|530=7|54=2")
        answers = sorted((engine.wait("app") for _ in range(2)), key=lambda message: message[35])
        expect(answers, "150=4|11=sale", "35=r|533=1")
        engine.ask("D " + terms("rest"), "150=0")
        engine.tell("drop")
        engine.wait("dropped")
        contra.send("D", terms("hit", "54=2"))
        while (report := contra.read())[11] != "hit" or report[39] != "2":
            pass
        engine.tell("return")
        engine.ask("", "11=rest|39=2|32=10000|43=Y")
        engine.ask("H 11=rest", "39=2|43=")
