"""The schemes that explore no chain, against linear algebra on small chains and closed forms on huge ones."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import asymp
from asymp.api.request import request_of
from asymp.schemes.registry import SCHEMES
from benchmarks import huge_models
from sim.lanes import LANES
from tests.reference import MEAN_TIME, RETURN, Chain, assert_agrees, case

BOTH = ["zva-structure", "splitting"]
slow = pytest.mark.slow


def units(count, needed, shock="0"):
    """Distinct units with their own repair, and a shock that is one step away. Returns the long-run value too."""
    fails = [(1 + i / 10) * 1e-3 for i in range(count)]
    modules = "".join(
        f"module u{i} x{i} : [0..1]; [] x{i}=0 -> {1 + i / 10}*eps : (x{i}'=1); [] x{i}=1 -> 1 : (x{i}'=0); endmodule\n"
        for i in range(count)
    )
    model = asymp.loads(f"""ctmc const double eps = 1e-3; {modules}
        module other s : bool; [] !s -> {shock} : (s'=true); [] s -> 1 : (s'=false); endmodule
        label "fail" = s | {"+".join(f"x{i}" for i in range(count))}>={needed};""")
    law = np.ones(1)
    for rate in fails:
        law = np.convolve(law, [1 / (1 + rate), rate / (1 + rate)])
    return model, law[needed:].sum() + law[:needed].sum() * float(shock) / (1 + float(shock))


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", [20, *(pytest.param(each, marks=slow) for each in (21, 22))])
def test_every_kind_of_property_agrees_with_linear_algebra(method, discrete, seed):
    chain = Chain.random(seed, discrete, orders=(0, 1), irreducible=True)
    for prop, right in chain.values("0.2", 12 if discrete else 1).items():
        found = asymp.simulate(chain.model(), prop, method=method, samples=2000, seed=seed, constants={"eps": "0.2"})
        if right():
            assert abs(found.estimate / right() - 1) <= 4.5 * found.rel_error + 1e-12, prop
        else:
            assert not found.estimate, prop


@pytest.mark.parametrize("method", BOTH)
def test_many_unlikely_ways_keep_their_share_beside_a_short_one(method):
    model, right = units(30, 6, "1e-10")
    assert 0.1 < 1e-10 / right < 0.9
    assert_agrees(asymp.simulate(model, 'S=? ["fail"]', method=method, rel_error=0.02, seed=1), right)


@pytest.mark.parametrize("method", BOTH)
def test_one_seed_gives_one_answer_on_any_number_of_threads(method):
    model, _ = units(12, 4)
    one, three = (
        asymp.simulate(model, 'P=? [F<=100 "fail"]', method=method, samples=2000, seed=5, threads=each)
        for each in (1, 3)
    )
    assert one == three


def test_the_default_is_right_and_cross_checked_with_no_reduction():
    model, right = units(30, 6, "1e-10")
    found = asymp.simulate(model, 'S=? ["fail"]', rel_error=0.02, seed=1, reduce=False)
    assert (found.method, found.assurance, found.warnings) == ("zva-structure", "cross-checked", ())
    assert found.cross_check.method == "splitting"
    assert_agrees(found, right)
    assert_agrees(found.cross_check, right)


def test_a_common_event_on_a_huge_chain_is_sampled_crudely():
    model, _ = units(30, 1)
    found = asymp.simulate(model, 'P=? [F<=10 "fail"]', seed=1, reduce=False)
    assert (found.method, found.assurance) == ("crude", "proven")
    assert_agrees(found, -math.expm1(-10e-3 * sum(1 + i / 10 for i in range(30))))


# Of each family one model: crews, inspections, no repair, queues, conversions, storms, spares, a DTMC and a gene.
@pytest.mark.parametrize("number", [6, 19, 23, *(pytest.param(each, marks=slow) for each in (0, 1, 2, 7, 14, 18, 29))])
def test_huge_models_with_known_values(number):
    known = huge_models.case(number)
    found = asymp.simulate(asymp.loads(known.model), known.property, method="zva-structure", rel_error=0.03, seed=1)
    assert_agrees(found, known.value)


def tilts_of(model, prop):
    plan = replace(SCHEMES["zva-structure"], seed=1).plan(request_of(asymp.loads(model), prop, {}).bound("nothing"))
    return plan.parts[0].arguments[0][0][0][-1].strata[0].importance.slopes[..., :LANES]


def test_the_tilt_of_a_queue_swaps_its_rates():
    """Parekh and Walrand (1989): the slope of log v is ln(μ/λ)."""
    model = "ctmc module m q : int; [] true -> 1 : (q'=q+1); [] q>0 -> 3 : (q'=q-1); endmodule"
    assert tilts_of(model, "S=? [q>=40]").ravel() == pytest.approx([math.log(3)] * LANES, rel=0.1)


EQUAL_QUEUES = """ctmc module m a : int; b : int; c : int; [] true -> 1 : (a'=a+1); [] a>0 -> 3 : (a'=a-1) & (b'=b+1);
    [] b>0 -> 3 : (b'=b-1) & (c'=c+1); [] c>0 -> 3 : (c'=c-1); endmodule"""


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
def test_equal_queues_in_a_line_overflow_by_any_of_them(seed):
    """No single tilt serves (Glasserman and Kou 1995). The total of three geometric queues is negative binomial."""
    found = asymp.simulate(
        asymp.loads(EQUAL_QUEUES), "S=? [a+b+c>=60]", method="zva-structure", samples=4000, seed=seed
    )
    assert found.rel_error < 0.05
    assert_agrees(found, stats.nbinom.sf(59, 3, 2 / 3))


@pytest.mark.parametrize(
    ("services", "size", "prop"),
    [
        ((2, 3, 2.5), 25, "T=? [F c=25]"),
        pytest.param((2, 2.2, 5), 40, "S=? [c>=14]", marks=slow),
        pytest.param((2, 4, 3), 20, "S=? [a=20 & b=20]", marks=slow),
    ],
)
def test_a_slower_queue_fills_first_where_buffers_are_finite(services, size, prop):
    model = asymp.loads(f"""ctmc module m a : [0..{size}]; b : [0..{size}]; c : [0..{size}];
        [] a<{size} -> 1 : (a'=a+1); [] a>0 & b<{size} -> {services[0]} : (a'=a-1) & (b'=b+1);
        [] b>0 & c<{size} -> {services[1]} : (b'=b-1) & (c'=c+1); [] c>0 -> {services[2]} : (c'=c-1); endmodule""")
    found = asymp.simulate(model, prop, method="zva-structure", rel_error=0.02, seed=1)
    assert_agrees(found, asymp.solve(model, prop, digits=4).value)


NETWORKS = {
    "a server that breaks down": (
        """up : bool init true; a : [0..70]; b : [0..70]; [] up -> 0.001 : (up'=false); [] !up -> 0.4 : (up'=true);
        [] a<70 -> 1 : (a'=a+1); [] a>0 & b<70 -> 3 : (a'=a-1) & (b'=b+1); [] b>0 & up -> 4 : (b'=b-1);""",
        "P=? [F<=100 b=70]",
    ),
    "two priorities": (
        """h : [0..40]; l : [0..60]; [] h<40 -> 0.5 : (h'=h+1); [] l<60 -> 0.4 : (l'=l+1); [] h>0 -> 2 : (h'=h-1);
        [] h=0 & l>0 -> 2 : (l'=l-1);""",
        "P=? [F<=500 l>=40]",
    ),
    "several servers": (
        """a : [0..40]; b : [0..40]; [] a<40 -> 4 : (a'=a+1); [] a>0 & b<40 -> min(a,3)*3 : (a'=a-1) & (b'=b+1);
        [] b>0 -> min(b,8)*1.1 : (b'=b-1);""",
        "S=? [a+b>=45]",
    ),
    "a futile cycle": (
        """s : [0..100] init 50; e : [0..1]; f : [0..1]; [] e=0 & s>0 -> s : (s'=s-1) & (e'=1);
        [] e=1 & s<100 -> 1 : (s'=s+1) & (e'=0); [] e=1 -> 0.1 : (e'=0); [] f=0 & s+e<100 -> 100-s-e : (f'=1);
        [] f=1 -> 1 : (f'=0); [] f=1 & s<100 -> 0.1 : (f'=0) & (s'=s+1);""",
        "P=? [F<=100 s<=25]",
    ),
}


@slow
@pytest.mark.parametrize("name", NETWORKS)
def test_networks_with_no_product_form_agree_with_the_solver(name):
    model, prop = asymp.loads(f"ctmc module m {NETWORKS[name][0]} endmodule"), NETWORKS[name][1]
    found = asymp.simulate(model, prop, method="zva-structure", rel_error=0.04, seed=1)
    assert_agrees(found, asymp.solve(model, prop, digits=4).value)


@slow
def test_two_thresholds_that_compete_for_one_species():
    known = huge_models.case(5075)
    found = asymp.simulate(asymp.loads(known.model), known.property, method="zva-structure", rel_error=0.1, seed=1)
    assert_agrees(found, known.value)


def test_the_tilt_of_a_poisson_count_is_its_chernoff_bound():
    """The count at the horizon is Poisson, so the tilt there is the logarithm of the threshold over its mean."""
    model = "ctmc module m n : int; [] true -> 10 : (n'=n+1); [] n>0 -> n : (n'=n-1); endmodule"
    mean = 10 * -math.expm1(-4)
    assert tilts_of(model, "P=? [F[4,4] n>=40]")[-1, 0, 0] == pytest.approx(math.log(40 / mean), rel=0.15)
    found = asymp.simulate(asymp.loads(model), "P=? [F[4,4] n>=40]", method="zva-structure", rel_error=0.02, seed=1)
    assert_agrees(found, stats.poisson.sf(39, mean))


def test_the_users_level_guides_splitting():
    model = asymp.loads("ctmc module m q : int init 1; [] true -> 1 : (q'=q+1); [] q>0 -> 2 : (q'=q-1); endmodule")
    found = asymp.simulate(model, "P=? [q>0 U q>=20]", method="splitting", level="q", rel_error=0.03, seed=1)
    assert_agrees(found, 1 / (2**20 - 1))


def test_a_small_chain_has_a_table_and_a_variance():
    options = {"method": "zva-structure", "constants": {"eps": "1e-3", "n": 3}, "seed": 1}
    model = case("three_types")
    rows = asymp.table(model, RETURN, **options).rows
    verdict, mean = asymp.check(model, RETURN, **options), asymp.solve(model, RETURN, constants=options["constants"])
    # The second moment sums p²/q along the paths.
    states = list(dict.fromkeys(tuple(row.state.values()) for row in rows))
    matrix, hits = np.eye(len(states)), np.zeros(len(states))
    for row in (each for each in rows if each.q > 0):
        source, successor = states.index(tuple(row.state.values())), tuple(row.next.values())
        if successor in states:
            matrix[source, states.index(successor)] -= float(row.p**2 / row.q)
        else:
            hits[source] += float(row.p**2 / row.q)
    assert float(verdict.variance) == pytest.approx(np.linalg.solve(matrix, hits)[0] - float(mean.value) ** 2, 1e-6, 0)
    assert verdict.unbiased and verdict.variance < mean.value**2
    assert "this is the measure alone" in " ".join(verdict.warnings)


def test_a_time_bound_has_a_table_and_a_sampled_trend():
    question, options = (case("pair_fast_repair"), 'P=? [F<=1 "fail"]'), {"method": "zva-structure", "seed": 1}
    assert max(row.q for row in asymp.table(*question, constants={"eps": 1e-4}, **options).rows[1:]) > 0.9
    verdict = asymp.check(*question, samples=1000, **options)
    assert verdict.bounded is None and all(0 < each.measured < 5 for each in verdict.empirical)


class TestSavedImportanceFunctions:
    MODEL = """ctmc const double lam = 1; const int n = 30; module m a : int; b : int; [] true -> lam : (a'=a+1);
        [] a>0 -> 4 : (a'=a-1) & (b'=b+1); [] b>0 -> 2 : (b'=b-1); endmodule"""

    def simulate(self, **options):
        return asymp.simulate(asymp.loads(self.MODEL), "S=? [b>=n]", rel_error=0.05, **options)

    def test_serve_other_seeds_and_constants_with_less_training(self, tmp_path):
        first = self.simulate(seed=1, save=tmp_path / "saved.json", cross_check=False)
        again = self.simulate(seed=2, trained=tmp_path / "saved.json", constants={"lam": 0.9, "n": 32})
        assert again.training["rounds"] < first.training["rounds"]
        assert (again.method, again.assurance) == ("zva-structure", "cross-checked")
        assert_agrees(again, 0.45**32)

    def test_keep_their_network(self, tmp_path):
        options = {"method": "zva-structure", "rel_error": 0.015}
        first = asymp.simulate(asymp.loads(EQUAL_QUEUES), "S=? [a+b+c>=40]", seed=1, save=tmp_path / "f", **options)
        assert '"outputs"' in (tmp_path / "f").read_text()
        again = asymp.simulate(asymp.loads(EQUAL_QUEUES), "S=? [a+b+c>=40]", seed=2, trained=tmp_path / "f", **options)
        assert again.training["rounds"] == 1 < first.training["rounds"]
        assert_agrees(again, stats.nbinom.sf(39, 3, 2 / 3))

    @pytest.mark.parametrize("version", [1, 2])
    def test_of_each_version_still_open(self, version):
        found = self.simulate(method="zva-structure", seed=3, trained=f"tests/data/tandem_importance_{version}.json")
        assert_agrees(found, 0.5**30)

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            ({"version": 3}, "format version 3"),
            ({"seed": -1}, "damaged"),
            ({"model": "0"}, "another model"),
            ({"routes": {"a": {"b": {"times": [0], "values": [1, 2], "logs": [[1]]}}}}, "damaged"),
            ({"routes": []}, "damaged"),
        ],
    )
    def test_are_refused_with_the_cause(self, tmp_path, change, words):
        with open("tests/data/tandem_importance_1.json") as file:
            (tmp_path / "other.json").write_text(json.dumps(json.load(file) | change))
        with pytest.raises(asymp.InputError, match=words):
            self.simulate(seed=1, trained=tmp_path / "other.json")


@pytest.mark.parametrize(
    ("method", "prop", "options"),
    [
        ("bfb", RETURN, {}),
        ("sfb", RETURN, {}),
        ("bfb", RETURN, {"failures": [f"f{i}" for i in range(8)]}),
        ("forcing-bfb", 'P=? [F<=2 "fail"]', {}),
    ],
)
def test_failure_biasing_beyond_a_table_is_the_scheme_of_the_whole_chain(method, prop, options):
    modules = "".join(
        f"module u{i} x{i} : [0..1]; [f{i}] x{i}=0 -> {i + 1}*eps : (x{i}'=1) + eps*eps : (x{i}'=1);"
        f" [] x{i}=1 -> 1 : (x{i}'=0); endmodule "
        for i in range(8)
    )
    model = asymp.loads(f'ctmc const double eps = 0.01; {modules} label "fail" = x0+x1+x2+x3+x4+x5+x6+x7>=3;')
    options |= {"method": method, "seed": 1}
    mean = asymp.solve(model, prop).value
    found = asymp.simulate(model, prop, samples=400_000, limits=asymp.Limits(states=60), **options)
    assert not found._is_tabulated_whole
    assert_agrees(found, mean)
    variance = asymp.check(model, prop, **options).variance
    assert found.rel_error == pytest.approx(math.sqrt(variance / 400_000) / float(mean), rel=0.15)


def test_failure_biasing_starts_on_a_huge_chain():
    model, right = units(40, 3)
    assert_agrees(asymp.simulate(model, 'S=? ["fail"]', method="sfb", rel_error=0.03, seed=1), right)


@pytest.mark.parametrize("method", ["zva-dominant", pytest.param("zva-path", marks=slow)])
def test_the_papers_approximations_start_on_a_huge_chain(method):
    """The shock is the nearest way, but the many ways in which four units can fail outweigh it."""
    model, right = units(24, 4, shock="1e-8")
    found = asymp.simulate(model, 'S=? ["fail"]', method=method, rel_error=0.03, seed=1)
    assert "too large to explore" in found.reason
    assert_agrees(found, right)


@slow
@pytest.mark.parametrize(
    ("method", "prop"),
    [("zva-dominant", RETURN), ("zva-types", MEAN_TIME), ("monomial", 'P=? [F<=1 "fail"]')],
)
def test_descents_agree_with_the_chain_of_counters(method, prop):
    modules = "".join(
        f"module u{i} x{i} : [0..2]; [] x{i}<2 -> eps : (x{i}'=x{i}+1); [] x{i}>0 -> 0.5 : (x{i}'=0); endmodule "
        for i in range(20)
    )
    down = "+".join(f"(x{i}=2 ? 1 : 0)" for i in range(20))
    model = asymp.loads(f'ctmc const double eps = 1e-3; {modules} label "fail" = {down}>=2;')
    found = asymp.simulate(model, prop, method=method, rel_error=0.04, seed=1)
    assert "too large to explore" in found.reason
    assert_agrees(found, asymp.solve(model, prop).value)


def test_a_mean_time_through_a_part_that_is_never_repaired_is_refused():
    model = asymp.loads("""ctmc module m x : [0..2]; old : bool; [] x=0 -> 1 : (x'=1);
        [] x=1 -> 1 : (x'=0) + (old ? 1e-9 : 1e-14) : (x'=2);
        [] !old -> 1e-9 : (old'=true); endmodule label "fail" = x=2;""")
    with pytest.raises(asymp.UnsupportedError, match="'old' can change for good"):
        asymp.simulate(model, MEAN_TIME, method="zva-structure", seed=1)


@slow
def test_an_estimate_claims_no_digits_that_its_check_cannot_vouch_for():
    """Half a percent of this value comes from storms too rare for the training to meet."""
    known = huge_models.case(1146)
    found = asymp.simulate(asymp.loads(known.model), known.property, seed=1146, reduce=False)
    assert found.assurance == "cross-checked"
    assert abs(found.estimate / known.value - 1) <= 3 * found.rel_error


def test_the_excursions_of_a_dtmc_have_whole_steps_left():
    model = asymp.loads("""dtmc module m x : [0..3]; [] x=0 -> 0.001 : (x'=1) + 0.999 : true;
        [] x>0 & x<3 -> 0.001 : (x'=x+1) + 0.8 : (x'=0) + 0.199 : true; [] x=3 -> true; endmodule""")
    steps = np.array([[0.999, 0.001, 0, 0], [0.8, 0.199, 0.001, 0], [0.8, 0, 0.199, 0.001], [0, 0, 0, 1]])
    found = asymp.simulate(model, "P=? [F<=40 x=3]", method="zva-structure", rel_error=0.001, seed=1)
    assert_agrees(found, np.linalg.matrix_power(steps, 40)[0, 3])


@pytest.mark.parametrize("seed", [1, *(pytest.param(each, marks=slow) for each in (2, 3, 4))])
def test_no_span_of_time_is_lost_because_no_pilot_path_earned_in_it(seed):
    model = asymp.loads("""ctmc module m a : [0..30]; b : [0..30]; old : bool; [] a<30 -> 1 : (a'=a+1);
        [] a>0 & b<30 -> 4 : (a'=a-1) & (b'=b+1); [] b>0 -> 3 : (b'=b-1); [] !old -> 0.01 : (old'=true); endmodule""")
    prop = "P=? [F<=100 a+b>=12]"
    assert_agrees(asymp.simulate(model, prop, method="zva-structure", seed=seed), asymp.solve(model, prop).value)


@pytest.mark.parametrize("zero", ["0", "0.0"])
def test_a_queue_that_waits_for_another_is_guided_when_its_guard_is_in_a_probability(zero):
    model = asymp.loads(f"""dtmc formula first = a>0 & b<40 ? 0.5 : {zero}; formula second = b>0 ? 0.4 : 0;
        formula new = a<40 ? 0.1 : 0; module m a : [0..40]; b : [0..40]; [] true -> new : (a'=a+1)
        + first : (a'=a-1) & (b'=b+1) + second : (b'=b-1) + 1-new-first-second : true; endmodule""")
    found = asymp.simulate(model, "S=? [b>=12]", method="zva-structure", rel_error=0.02, seed=1)
    assert_agrees(found, 0.25**12)


def test_a_reward_for_each_unit_that_is_down_takes_one_route():
    down = "+".join(f"x{i}" for i in range(12))
    modules = "".join(
        f"module u{i} x{i} : [0..1]; [] x{i}=0 -> 1 : (x{i}'=1); [] x{i}=1 -> 99 : (x{i}'=0); endmodule\n"
        for i in range(12)
    )
    model = asymp.loads(f"ctmc {modules} rewards {down}>=5 : 100*({down}); endrewards")
    found = asymp.simulate(model, "R=? [S]", method="zva-structure", rel_error=0.02, seed=1)
    assert found.training["routes"] == 1
    assert_agrees(found, sum(100 * each * stats.binom.pmf(each, 12, 0.01) for each in range(5, 13)))


@slow
@pytest.mark.parametrize("number", [1106, 3146])
def test_a_storm_that_is_three_rare_steps_away_keeps_its_share_of_a_short_horizon(number):
    known = huge_models.case(number)
    model = asymp.loads(known.model)
    assert_agrees(asymp.simulate(model, known.property, method="zva-structure", rel_error=0.05, seed=1), known.value)


def test_one_long_count_is_guided_to_a_value_below_1e_60():
    model = asymp.loads("""ctmc module m x : [0..60]; [] x<60 -> (60-x)*0.005 : (x'=x+1);
        [] x>0 -> x : (x'=x-1); endmodule""")
    found = asymp.simulate(model, "P=? [F[10,10] x>=45]", method="zva-structure", rel_error=0.05, seed=1)
    assert_agrees(found, stats.binom.sf(44, 60, -math.expm1(-10.05) * 0.005 / 1.005))
