from firmup_fix.codec import parse_time
from tests.gateway.desk import Desk, expect, order


def decline(invitation):
    return "127=Z|" + "".join(f"{tag}={invitation[tag]}|" for tag in (37, 17, 55, 54, 38, 7100))


def rate(desk):
    counts = desk.venue.firm_up_rate("A")
    return counts.firm_ups, counts.invitations


def test_the_workflow(desk):
    mine, theirs = desk.invite()
    expect([mine], "150=4|39=4|11=ca|41=|7099=A|55=RY|54=1|38=10000|151=0|375=|32=")
    assert parse_time(mine[126]) == desk.venue.now_ns + 5 * 10**9
    assert mine[7100] != theirs[7100]
    expect(desk.a.new("up", f"7100={mine[7100]}"), "150=0|7100=|7099=")
    expect(desk.b.new("up", f"54=2|38=6000|7100={theirs[7100]}"), "150=0", desk.full)
    expect(desk.a.read(), f"{desk.partial}|32=6000|31=10.00|7100=")
    assert rate(desk) == (1, 1)


def test_a_rejected_firm_up_leaves_the_invitation_open_and_a_good_one_uses_it(desk):
    mine, _ = desk.invite()
    wrong = [("54=2", "side"), ("55=TD", "symbol"), ("38=150", "odd lot"), ("6751=", "6751"), ("7099=A", "firm order")]
    for number, (changes, cause) in enumerate(wrong):
        expect(desk.a.new(f"up{number}", f"7100={mine[7100]}|{changes}"), f"150=8|58={cause}")
    assert rate(desk) == (0, 1)
    for name, changes in (("odd", "38=150"), ("good", ""), ("again", "")):
        desk.a.post("D", order(name, f"7100={mine[7100]}|{changes}"))
    expect(desk.a.read(), "150=8|11=odd", "150=0|11=good", "150=8|58=already been answered")
    assert rate(desk) == (1, 1)


def test_a_decline_gets_no_reply_and_bars_a_firm_up(desk):
    mine, _ = desk.invite()
    expect(desk.a.send("Q", decline(mine)))
    expect(desk.b.read())
    expect(desk.a.new("up", f"7100={mine[7100]}"), "150=8|58=declined")
    assert rate(desk) == (0, 1)


def test_a_late_firm_up_follows_the_rulebook(fix):
    for rulebook, answer, credit in (("icx", "0", 0), ("icx-2020", "0", 1), ("matchnow", "8", 0), ("tsx", "8", 0)):
        desk = Desk(fix, rulebook)
        mine, _ = desk.invite()
        assert (126 in mine) == (rulebook != "icx-2020")
        desk.wait(40)
        reports = [each for each in desk.a.new("up", f"7100={mine[7100]}") if each[35] == "8"]
        expect(reports, f"150={answer}")
        assert rate(desk) == (credit, 1)


def test_no_session_can_reach_anothers_orders_or_invitations(desk):
    [resting] = desk.a.new("o", "55=TD")
    mine, _ = desk.invite()
    for other in (desk.b, desk.dealer("A2")):
        expect(other.send("F", f"11=x1|41=o|37={resting[37]}|"), "35=9|37=NONE|102=1")
        expect(other.send("G", order("x2", f"41=o|37={resting[37]}|55=TD")), "35=9|37=NONE|102=1")
        expect(other.send("H", f"37={resting[37]}|"), "37=NONE|39=8|38=")
        expect(other.send("Q", decline(mine)), "35=j|58=unknown invitation")
        [stolen], [invented] = other.new("x3", f"7100={mine[7100]}"), other.new("x4", "7100=NOPE")
        assert (stolen[150], stolen[58]) == ("8", invented[58])
    expect(desk.a.new("up", f"7100={mine[7100]}"), "150=0")
    expect(desk.a.send("H", "11=o|"), "39=0")
