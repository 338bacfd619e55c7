"""Rare-event problems with exact answers.

`PROBLEMS[name]()` gives (model, target, exact value). Each function also takes keywords that
change the problem, and its exact value with it.
"""

from support.rare import (
    buffers,
    credit,
    defaults,
    exposures,
    fault_trees,
    heavy_tails,
    infrastructure,
    insurance,
    limit_states,
    loss_systems,
    networks,
    pipelines,
    protection,
    queues,
    rare_losses,
    redundancy,
    reserves,
    safeguards,
    services,
    solvency,
    utilities,
    workshops,
)

#: Written as users write models, with no kernels and without regard to any estimator.
FURTHER = {
    problem.__name__: problem
    for problem in [
        fault_trees.fault_tree,
        fault_trees.warm_spares,
        networks.grid,
        redundancy.imperfect_coverage,
        insurance.catastrophe_ruin,
        heavy_tails.weibull_sum,
        credit.credit_portfolio,
        insurance.aggregate_deductible,
        loss_systems.multirate_blocking,
        buffers.on_off_buffer,
    ]
}

#: Written without running or reading `CrossEntropy`, which has since been improved on some.
HELD_OUT = {
    problem.__name__: problem
    for problem in [
        protection.priority_and,
        protection.periodic_testing,
        utilities.all_terminal,
        utilities.unserved_demand,
        solvency.reinsured_layer,
        solvency.investment_ruin,
        defaults.default_contagion,
        defaults.senior_tranche,
        services.ward_overflow,
        services.abandonments,
    ]
}

#: Written after the method. `spare_backorders` has since changed it, and `rating_migration` has
#: led to a warning.
FRESH = {
    problem.__name__: problem
    for problem in [
        infrastructure.shared_spares,
        infrastructure.repaired_network,
        infrastructure.long_repair,
        exposures.student_copula,
        exposures.lognormal_stop_loss,
        exposures.trunk_reservation,
        safeguards.common_cause,
        safeguards.cold_standby,
        pipelines.consecutive_stations,
        pipelines.flow_network,
        reserves.renewal_ruin,
        reserves.rating_migration,
        reserves.spare_backorders,
        loss_systems.finite_sources,
    ]
}

PROBLEMS = {
    problem.__name__: problem
    for problem in [
        queues.standby,
        networks.links,
        redundancy.unequal_groups,
        redundancy.database,
        limit_states.one_input,
        rare_losses.rare_loss,
        loss_systems.any_call_lost,
        loss_systems.calls_lost,
        rare_losses.stop_loss,
        queues.last_wait,
        heavy_tails.lognormal_sum,
        heavy_tails.pareto_ruin,
        limit_states.rp63,
        *FURTHER.values(),
        workshops.machine_shop,
        workshops.tank,
        buffers.many_inputs,
        *HELD_OUT.values(),
        *FRESH.values(),
    ]
}
