"""For each study, its answer in Markdown and its picture, from a result."""

import calendar

import numpy as np
from scipy.stats import spearmanr

import sweep
from sweep.report import style
from sweep.report.view import figure, percent


def table(columns):
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def vaccine_vs_spraying(result):
    total = result["sobol"]["ST"].to_pandas()
    asked = total[["e", "rho", "beta1"]]
    orders = {
        name: ", then ".join(row.sort_values(ascending=False).index)
        for name, row in asked.iterrows()
    }
    leaders, widest = (
        total.idxmax(axis=1),
        float((result["sobol"]["ST_high"] - result["sobol"]["ST"]).max()),
    )
    columns = {"total index (ST)": total.index} | {
        name: [f"{v:.2f}" for v in total[name]] for name in total
    }
    text = f"""\
Of the three, R0 depends most on {orders["R0"]}. The endemic prevalence depends most on
{orders["endemic_prevalence"]}. Among all six parameters, {leaders["R0"]} leads for R0, and
{leaders["endemic_prevalence"]} for the endemic prevalence, with a part in
{percent(total.loc["endemic_prevalence"].max())} of its variance. R0 is below 1 in
{percent(result["summary"]["p_R0_below_1"])} of the samples.

{table(columns)}

Every 95% interval is within ±{widest:.3f}. An index also reflects how wide a range is, so the
place of rho rests on its assumed range."""
    return text, sweep.plot.sobol(result, "R0")


def elimination_frontier(result):
    p = result["summary"]["p_R0_below_1"]
    needed = np.array([np.interp(0.9, p.sel(e=e), p["rho"]) for e in p["e"]])
    saved = dict(zip(p["e"].values, 1 - needed / needed[0], strict=True))
    columns = {
        "efficacy e": [figure(e) for e in p["e"]],
        "rho needed (1/day)": [f"{rho:.2f}" for rho in needed],
        "spraying saved": [percent(share) for share in saved.values()],
        "chance with no spraying": [percent(share) for share in p.sel(rho=0)],
    }
    text = f"""\
With no vaccine, spraying must kill mosquitoes at {needed[0]:.2f} a day. A vaccine like RTS,S
(e = 0.28) saves {percent(saved[0.28])} of that, and one like R21 (e = 0.75) saves {percent(saved[0.75])}.
The best vaccine tried, with no spraying, brings R0 below 1 with a probability of
{percent(p.sel(rho=0).max())}.

{table(columns)}

The rho needed is interpolated between the values of the grid."""
    return text, sweep.plot.lever_map(result, "p_R0_below_1")


def backward_bifurcation(result):
    samples = result["samples"].to_dataset().squeeze("sample").load()
    bistable = result["summary"]["p_regime"].sel(regime="bistable") > 0
    by_rho = [
        samples.sel(rho=rho).where(bistable.sel(rho=rho), drop=True) for rho in samples["rho"]
    ]
    found = [cells for cells in by_rho if cells["R0"].size]
    columns = {
        "rho": [figure(cells["rho"]) for cells in found],
        "bistable cells": [int(cells["R0"].count()) for cells in found],
        **{
            k: [f"{figure(c[k].min(), 4)} to {figure(c[k].max(), 4)}" for c in found]
            for k in ("e", "beta1")
        },
        "lowest R0 that persists": [f"{float(cells['R0'].min()):.3f}" for cells in found],
        "highest share infected": [percent(cells["endemic_I_h"].max()) for cells in found],
    }
    text = f"""\
In a strip just under the line R0 = 1: {int(bistable.sum()):,} of the {bistable.size:,} cells. There an
established disease persists down to R0 = {float(samples["R0"].where(bistable).min()):.3f}, against the
paper's conclusion that R0 < 1 clears it from any start. The strip needs beta1 of
{figure(min(cells["beta1"].min() for cells in found))} or more, and spraying narrows it.

{table(columns)}"""
    return text, sweep.plot.lever_map(result, "regime")


def dengue_control(result):
    cases = result["summary"]["mean"].sel(output="total_incidence")
    none = {"adults": 1, "larvae": 1, "sites": 1}
    untreated = cases.sel(none | {"start": 0})
    plans = {
        "double adult deaths": {"adults": 2},
        "double larval deaths": {"larvae": 2},
        "halve breeding sites": {"sites": 2},
        "all three": dict.fromkeys(none, 2),
    }
    averted = {name: 1 - cases.sel(none | plan) / untreated for name, plan in plans.items()}
    first, second, third = sorted(list(plans)[:3], key=lambda name: -float(averted[name][0]))
    columns = {"cases averted, starting on day": list(plans)}
    columns |= {
        figure(day): [percent(a.sel(start=day)) for a in averted.values()] for day in cases["start"]
    }
    text = f"""\
With no control there are {figure(untreated)} cases on average. From the first day, the best single
measure is to {first}, which averts {percent(averted[first][0])} of them. To {second} averts
{percent(averted[second][0])}, and to {third} {percent(averted[third][0])}. Begun on day 30, the best
measure averts {percent(averted[first].sel(start=30))}, and on day 60 {percent(averted[first].sel(start=60))}.

{table(columns)}"""
    return text, sweep.plot.lever_map(result, "total_incidence", at={"larvae": 1, "sites": 1})


def spray_timing(result):
    cases = result["summary"]["mean"].sel(output="total_counted")
    averted = 1 - cases / cases.sel(rounds=0)
    below_one, rounds = result["summary"]["p_R0_below_1"], cases["rounds"].values[1:]
    best = {n: int(averted.sel(rounds=n).idxmax("month")) for n in rounds}
    worst = {n: int(averted.sel(rounds=n).idxmin("month")) for n in rounds}

    def first_round(n, month):
        return calendar.month_name[int((month - 1) % (12 / n)) + 1]

    def share(data, months):
        return [percent(data.sel(rounds=n, month=months[n])) for n in rounds]

    columns = {
        "rounds a year": [f"{n:g}" for n in rounds],
        "best first month": [first_round(n, best[n]) for n in rounds],
        "cases averted": share(averted, best),
        "R0 below 1": share(below_one, best),
        "worst first month": [first_round(n, worst[n]) for n in rounds],
        "cases averted then": share(averted, worst),
    }
    text = f"""\
With no spraying there are {figure(cases.sel(rounds=0, month=1), 2)} cases per person a year, on average.
A single round does most on the first of {columns["best first month"][0]} (the rain peaks in
mid-July): it averts {columns["cases averted"][0]} of them, against {columns["cases averted then"][0]} in
{columns["worst first month"][0]}. Two rounds avert up to {columns["cases averted"][1]}, and four
{columns["cases averted"][3]}. With more rounds, the month matters less.

{table(columns)}"""
    return text, sweep.plot.lever_map(result, "total_counted")


def vaccinate_first(result):
    samples, ages = result["samples"].to_dataset().load(), result["samples"]["age"].values
    fair = np.isin(
        np.arange(samples.sizes["sample"]) % result.attrs["block"], result.attrs["independent"]
    )
    columns, facts, averted = {"vaccinated": ages}, {}, {}
    for harm, output in (("cases", "total_all_cases"), ("deaths", "total_deaths")):
        totals = samples[output].values[:, fair]
        averted[harm] = 1 - totals[1:].mean(axis=1) / totals[0].mean()
        wins = np.bincount(totals[1:].argmin(axis=0), minlength=len(ages)) / fair.sum()
        best = averted[harm].argmax()
        columns[f"{harm} averted"] = [f"{share:.1%}" for share in averted[harm]]
        columns[f"best for {harm} in"] = list(map(percent, wins))
        facts[harm] = (
            f"vaccinate those aged {ages[best]}: that averts {percent(averted[harm][best])} of "
            f"{figure(totals[0].mean())} on average, and is best in {percent(wins[best])} of the samples"
        )
    r0 = result["summary"]["quantiles"].sel(output="R0", first=0, quantile=[0.05, 0.95]).values
    text = f"""\
To prevent cases, {facts["cases"]}. To prevent deaths, {facts["deaths"]}. With no vaccine, R0 lies
between {figure(r0[0], 2)} and {figure(r0[1], 2)} in 90% of the samples.

{table(columns)}"""
    picture, axes = style.panels(
        "What the stock averts, by the age group that gets it", 2, 3.8, sharey=True
    )
    for ax, (harm, shares) in zip(axes, averted.items(), strict=True):
        ax.barh(style.name_rows(ax, ages), 100 * shares, color=style.BLUE)
        style.label_axes(ax, f"% of {harm} averted, on average")
    return text, picture


def jambi(result):
    rows = result["samples"].to_dataset().load()
    meanings = rows["regime"].attrs["flag_meanings"].split()
    columns = {
        "mu_m read as": rows["reading"].values,
        "R0": [figure(value, 10) for value in rows["R0"]],
        "regime": [meanings[code] for code in rows["regime"].values],
        "infectious people": [figure(value, 6) for value in rows["endemic_I_m"]],
    }
    printed = rows.isel(sample=0)
    text = f"""\
The printed R0 of 0.00007654708465 does follow from the printed values. But those leave
{figure(printed["endemic_S_m"])} people and {figure(printed["endemic_S_n"])} mosquitoes alive. With mu_m as
a rate per person, R0 is {figure(rows["R0"][1], 4)} and the conclusion is reversed. R0 passes 1 at
mu_m = {figure(printed["critical_mu_m"])} a day, a life of {figure(1 / printed["critical_mu_m"])} days, so
every human life span gives an R0 above 1.

{table(columns)}"""
    return text, sweep.plot.rows(result, "R0")


def south_kalimantan(result):
    rows = result["samples"].to_dataset().to_dataframe().set_index("regency")
    rows["per_head"] = 1000 * rows["cases"] / (rows["cases"] + rows["population"])
    rows = rows.sort_values("critical_beta", ascending=False)
    columns = {
        "rank in the paper": range(1, len(rows) + 1),
        "regency": rows.index,
        "uninfected people": [f"{people:,.0f}" for people in rows["population"]],
        "cases per 1,000": [figure(value) for value in rows["per_head"]],
        "rank by cases per head": rows["per_head"].rank(ascending=False).astype(int),
    }
    with_size, with_cases = (
        spearmanr(rows["critical_beta"], rows[k])[0] for k in ("population", "per_head")
    )
    text = f"""\
The paper's index puts {rows.index[0]} highest and {rows.index[-1]} lowest, as printed. But it ranks by
population alone: its rank correlation is {with_size:.2f} with population, and {with_cases:.2f} with cases
per head. By cases per head {rows["per_head"].idxmax()} is highest, with {figure(rows["per_head"].max())} per
1,000 against {figure(rows["per_head"].iloc[0])} in {rows.index[0]}.

{table(columns)}"""
    picture = sweep.plot.rows(result, "critical_beta")
    left = picture.axes[0]
    left.set_xlabel("critical_beta", fontsize=9.5)
    left.set_subplotspec(picture.add_gridspec(1, 2)[0])
    right = picture.add_subplot(left.get_subplotspec().get_gridspec()[1], sharey=left)
    right.barh(np.arange(len(rows)), rows["per_head"], color=left.lines[0].get_color())
    right.set_xlabel("cases per 1,000 people in 2016", fontsize=9.5)
    right.tick_params(labelleft=False, labelsize=9)
    right.spines[["top", "right"]].set_visible(False)
    picture.suptitle(
        "The paper's ranking, beside cases per head",
        x=0.01,
        ha="left",
        fontsize=11,
        fontweight="bold",
    )
    return text, picture
