"""Rare-event problems with exact answers.

`PROBLEMS[name]()` gives (model, target, exact value). Each function also takes keywords that
change the problem, and its exact value with it.
"""

from support.rare import (
    heavy_tails,
    limit_states,
    loss_systems,
    networks,
    queues,
    rare_losses,
    redundancy,
)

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
    ]
}
