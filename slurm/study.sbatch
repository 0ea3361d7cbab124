#!/bin/bash
# A study as a job array: each task does one shard. Number the tasks in one run, such as --array=0-63.
#   job=$(sbatch --parsable slurm/study.sbatch FILE OUT [options of alm-ph study])
#   sbatch --dependency=afterok:$job slurm/merge.sbatch FILE OUT [the same options]
# FILE may be the name of a bundled study, such as frontier.
#SBATCH --job-name=alm-ph-study
#SBATCH --array=0-15
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
source "${ALM_PH_SLURM:-$SLURM_SUBMIT_DIR/slurm}/job.sh" || exit 2
usage "FILE OUT [options of alm-ph study]" 2 $#

shard="$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))/$SLURM_ARRAY_TASK_COUNT"
run_or_requeue alm-ph study "$1" --out "$2" --shard "$shard" "${@:3}"
