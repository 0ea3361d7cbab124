#!/bin/bash
# PH against the extensive form and the L-shaped method, on one node. Finished runs are kept over a requeue.
#   sbatch slurm/compare.sbatch CASE OUT [options of alm-ph compare]
#SBATCH --job-name=alm-ph-compare
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=16G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
source "${ALM_PH_SLURM:-$SLURM_SUBMIT_DIR/slurm}/job.sh" || exit 2
usage "CASE OUT [options of alm-ph compare]" 2 $#

run_or_requeue alm-ph compare "$1" --out "$2" --ranks "$SLURM_CPUS_PER_TASK" "${@:3}"
