"""Which variables come from an enclosing allocation, step or launcher, and which from the user.

sbatch hands a job all of its caller's variables, and SLURM overwrites only some. srun takes the
others for options, and MPI for the address of a job that it should join.
"""

import re
from collections.abc import Mapping


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns.split()))


# Every release of SLURM adds variables, so all go but the settings that no allocation makes.
_OF_ALLOCATION = _any_of("""
    _?SLURM_.* SLURMD_.* SRUN_.*
    (CUDA|ROCR)_VISIBLE_DEVICES GPU_DEVICE_ORDINAL ZE_AFFINITY_MASK
    CUDA_MPS_ACTIVE_THREAD_PERCENTAGE
""")
_SETTINGS = _any_of("""
    SLURM_(CONF|CONF_SERVER|CLUSTERS|JWT|TIME_FORMAT|DEBUG_FLAGS|EXIT_ERROR|EXIT_IMMEDIATE)
    SLURM_(ACCOUNT|PARTITION|QOS|RESERVATION|CONSTRAINT|WCKEY|HINT|UNBUFFEREDIO|WAIT)
    SLURM_(MPI_TYPE|CPU_BIND|PMIX_.*|PMI_KVS_NO_DUP_KEYS|TASK_PROLOG|TASK_EPILOG)
    SLURM_(ROOT|HOME|DIR) SRUN_(EXPORT_ENV|CONTAINER)
""")
_OF_STEP = _any_of("""
    SLURM_(STEP_.*|STEPID|SRUN_COMM_.*|LAUNCH_NODE_IPADDR|PTY_.*|CPU_BIND_.*) SRUN_DEBUG
    SLURM_PMIX_(MAPPING_SERV|SRUN_PORT) SLURM_PMIXP_.*
    PMI_(?!FANOUT|TIME|DEBUG).* PMIX_(?!MCA_).* MPI_LOCAL(RANKID|NRANKS) HYDI_CONTROL_FD
""")
_OF_OPEN_MPI = _any_of("""
    OMPI_(COMM_WORLD_.*|WORLD_.*|UNIVERSE_SIZE|COMMAND|ARGV|FILE_LOCATION|FIRST_RANKS|.*APP_CTX.*)
    OMPI_MCA_(ess|ess_.*|pmix|initial_wdir|num_procs|cpu_type|mpi_oversubscribe|.*RUNTIME_QUERY.*)
    OMPI_MCA_orte_(ess_.*|.*_uri|.*_session_dir|num_.*|node_regex|app_num|launch|bound_at_launch)
    OMPI_MCA_orte_precondition_transports PRTE_LAUNCHED (HFI|IPATH)_NO_BACKTRACE
    PMIX_MCA_mca_base_component_show_load_errors
""")
_TEMPORARY_FOLDERS = ("TMPDIR", "TMP", "TEMP")
_MEMORY = {"SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU", "SLURM_MEM_PER_NODE"}


def for_new_job(environment: Mapping[str, str]) -> dict[str, str]:
    """What sbatch should get."""
    stale = _of_step(environment)
    if job := environment.get("SLURM_JOB_ID"):
        stale |= _matching(_OF_ALLOCATION, environment) - _matching(_SETTINGS, environment)
        # Users set ALL to undo a site's SBATCH_EXPORT=NONE. Other values come from --export.
        if environment.get("SLURM_EXPORT_ENV") == "ALL":
            stale.remove("SLURM_EXPORT_ENV")
        # SLURM's default, or a folder that the site removes when that job ends.
        of_job = re.compile(rf"/tmp|.*(?<!\d){re.escape(job)}(?!\d).*")
        stale |= {one for one in _TEMPORARY_FOLDERS if of_job.fullmatch(environment.get(one, ""))}
    return {name: value for name, value in environment.items() if name not in stale}


def stale_in_job(environment: Mapping[str, str]) -> set[str]:
    """What a job has inherited, as far as that shows, if a plain sbatch queued it from another."""
    memory = _MEMORY & environment.keys()
    # srun refuses more than one. With none, a step gets all of the job's memory.
    return _of_step(environment) | (memory if len(memory) > 1 else set())


def _of_step(environment: Mapping[str, str]) -> set[str]:
    names = _matching(_OF_STEP, environment)
    if "OMPI_COMM_WORLD_SIZE" in environment:
        names |= _matching(_OF_OPEN_MPI, environment)
        if environment.get("OMPI_MCA_orte_tmpdir_base") == environment.get("TMPDIR", "/tmp"):
            names.add("OMPI_MCA_orte_tmpdir_base")  # mpirun's default
    if "SLURM_CPU_BIND_TYPE" in environment:  # then it is srun's mask, and not the user's choice
        names.add("SLURM_CPU_BIND")
    # srun exports its --mpi. Any plugin is the user's choice, but `none` is meant for a shell.
    if "SLURM_STEP_ID" in environment and environment.get("SLURM_MPI_TYPE") == "none":
        names.add("SLURM_MPI_TYPE")
    return names & environment.keys()


def _matching(pattern: re.Pattern[str], environment: Mapping[str, str]) -> set[str]:
    return set(filter(pattern.fullmatch, environment))
