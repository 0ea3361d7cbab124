#!/bin/bash
# One solve on all the job's tasks. It carries on from a checkpoint in OUT if there is one.
#   sbatch slurm/solve.sbatch CASE OUT [options of alm-ph solve]
#SBATCH --job-name=alm-ph-solve
#SBATCH --nodes=2
#SBATCH --ntasks=32
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
source "${ALM_PH_SLURM:-$SLURM_SUBMIT_DIR/slurm}/job.sh" || exit 2
usage "CASE OUT [options of alm-ph solve]" 2 $#

resume=--resume
if [[ " $* " =~ \ --method[\ =]ef\  ]]; then
    # The extensive form has no checkpoint, so another try would end as this one did.
    resume= ALM_PH_MOST_REQUEUES=0
fi
run_or_requeue $ALM_PH_LAUNCH -n "$SLURM_NTASKS" alm-ph solve "$1" --out "$2" $resume "${@:3}" || exit
alm-ph report "$2"
