# What the job scripts share. They source it.
set -u
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"

# usage "ARGUMENTS" LEAST GIVEN: stop unless the script got at least LEAST arguments.
usage() {
    if [ "$3" -lt "$2" ]; then
        echo "usage: sbatch slurm/SCRIPT $1" >&2
        exit 2
    fi
}

warned=0
step=
trap 'warned=1; [ -z "$step" ] || kill -USR1 "$step" 2>/dev/null' USR1

# Run a command and pass Slurm's warning signal on to it. If that cut it short, requeue the job.
run_or_requeue() {
    local status=3
    if [ "$warned" = 0 ]; then
        # In the background, because bash runs no trap while it waits for a foreground command.
        "$@" &
        step=$!
        # A signal ends `wait` early. Bash remembers the status, so the last wait reads the true one.
        while kill -0 "$step" 2>/dev/null; do wait "$step"; done
        wait "$step"
        status=$?
        step=
    fi
    if [ "$warned" = 1 ] && { [ "$status" = 3 ] || [ "$status" -gt 4 ]; }; then
        if [ "${SLURM_RESTART_COUNT:-0}" -lt "$ALM_PH_MOST_REQUEUES" ]; then
            echo "Out of time: requeueing job $SLURM_JOB_ID, which will carry on from what it saved."
            scontrol requeue "$(this_job)"
        fi
        exit 3
    fi
    return "$status"
}

# The last task of an array has the array's own number, and requeueing that would restart all its tasks.
this_job() {
    if [ -n "${SLURM_ARRAY_JOB_ID:-}" ]; then
        echo "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        echo "$SLURM_JOB_ID"
    fi
}
