"""The options and sections of a control file: those that are used, those that are harmless, and all others.

Harmless is what only steers a program's iterations, runs or output. It changes neither the unknowns, their prior, the
data, their noise nor the meaning of the Jacobian. Whatever is not listed here gets a warning.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from dinoed.errors import DinoedError

SYNONYMS = {
    "predictions": "forecasts",
    "parameter_covariance": "parcov",
    "parcov_filename": "parcov",
    "observation_covariance": "obscov",
    "obscov_filename": "obscov",
    "base_jacobian_filename": "base_jacobian",
    "opt_decision_variable_groups": "opt_dec_var_groups",
    "opt_external_variable_groups": "opt_ext_var_groups",
    "ies_par_en": "ies_parameter_ensemble",
}
_USED = """
    forecasts parcov par_sigma_range obscov base_jacobian tie_by_group pestmode
    opt_dec_var_groups opt_ext_var_groups opt_constraint_groups ies_parameter_ensemble opt_par_stack
"""
_PEST_KEYWORDS = """
    rstfle npar nobs npargp nprior nobsgp maxcompdim ntplfle ninsfle precis dpoint numcom jacfile messfile obsreref
    rlambda1 rlamfac phiratsuf phiredlam numlam jacupdate lamforgive derforgive relparmax facparmax facorig iboundstick
    upvecbend phiredswh noptswitch splitswh doaui dosenreuse boundscale noptmax phiredstp nphistp nphinored relparstp
    nrelpar phistopthresh lastrun phiabandon icov icor ieig ires jcosave verboserec jcosaveitn reisaveitn parsaveitn
    parsaverun svdmode maxsing eigthresh eigwrite phimlim phimaccept fracphim memsave wfinit wfmin wfmax linreg
    regcontinue wffac wftol iregadj noptregadj regweightrat regsingthresh
"""
_RUNS = """
    max_run_fail condor_submit_file yamr_poll_interval additional_ins_delimiters num_tpl_ins_threads check_tplins
    fill_tpl_zeros tpl_force_decimal forgive_unknown_args parse_only random_seed rand_seed save_binary save_dense
    ensemble_output_precision enforce_tied_bounds
"""
_GLM = """
    max_n_super super_eigthresh super_eigthres n_iter_base n_iter_super svd_pack super_relparmax max_super_frz_iter
    max_reg_iter lambdas lambda_scale_fac iteration_summary der_forgive uncertainty hotstart_resfile jac_scale
    upgrade_augment upgrade_bounds auto_norm mat_inv global_opt moea_name glm_num_reals glm_accept_mc_phi
    glm_rebase_super glm_normal_form glm_iter_mc
"""
_IES = """
    ies_num_reals ies_num_threads ies_verbose_level ies_use_approx ies_use_approximate_solution ies_lambda_mults
    ies_init_lam ies_initial_lambda ies_lambda_inc_fac ies_lambda_dec_fac ies_accept_phi_fac ies_subset_size
    ies_subset_how ies_reg_factor ies_reg_fac ies_use_prior_scaling ies_use_empirical_prior ies_bad_phi
    ies_bad_phi_sigma ies_include_base ies_add_base ies_group_draws ies_enforce_bounds ies_enforce_chglim ies_center_on
    ies_no_noise ies_pdc_sigma_distance ies_use_mda ies_mda_init_fac ies_mda_dec_fac ies_loc_type ies_upgrades_in_memory
    ies_ordered_binary ies_csv_by_reals ies_multimodal_alpha ies_n_iter_mean ies_n_iter_reinflate ies_reinflate_factor
    ies_update_by_reals ies_run_realname
"""
_OPTIMISATION = """
    opt_risk opt_direction opt_coin_log opt_skip_final opt_std_weights opt_stack_size opt_obs_stack opt_iter_tol
    opt_iter_derinc_fac opt_recalc_fosm_every opt_recalc_chance_every opt_include_bnd_pi opt_chance_points
    opt_chance_schedule
"""
_KNOWN = frozenset(f"{_USED} {_PEST_KEYWORDS} {_RUNS} {_GLM} {_IES} {_OPTIMISATION}".split())
_HARMLESS_FAMILY = re.compile(
    "panther_|overdue_|sweep_|gsa_|de_|sqp_|mou_(?!objectives)|(glm_|ies_)?debug_|ies_(save_|restart_|localiz|autoadaloc)"
)
_KNOWN_SECTIONS = (
    "control data", "parameter groups", "parameter data", "observation groups", "observation data", "prior information",
    "model command line", "derivatives command line", "model input/output", "model input", "model output",
    "singular value decomposition", "lsqr", "automatic user intervention", "sensitivity reuse", "predictive analysis",
    "regularisation", "regularization",
)  # fmt: skip


def not_understood(options: Iterable[str], sections: Iterable[str]) -> list[str]:
    """Options as ++name, and sections as * name."""
    unknown = [f"++{name}" for name in sorted(options) if name not in _KNOWN and not _HARMLESS_FAMILY.match(name)]
    return unknown + [f"* {name}" for name in sections if name not in _KNOWN_SECTIONS]


def names_in(value: str) -> list[str]:
    """In lower case, and each once."""
    return list(dict.fromkeys(re.findall(r"[^\s,\"']+", value.lower())))


def is_set(options: dict[str, str], name: str, path: Path) -> bool:
    value = options.get(name, "false").lower()
    if value not in ("true", "1", "false", "0"):
        raise DinoedError(f"{path}: ++{name} is {value[:40]!r}. Write true or false.")
    return value in ("true", "1")
