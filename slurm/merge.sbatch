#!/bin/bash
# The tables, figures and report of a study whose shards have all finished. See study.sbatch.
#SBATCH --job-name=alm-ph-merge
#SBATCH --ntasks=1
#SBATCH --time=00:20:00
source "${ALM_PH_SLURM:-$SLURM_SUBMIT_DIR/slurm}/job.sh" || exit 2
usage "FILE OUT [options of alm-ph study]" 2 $#

alm-ph study "$1" --out "$2" --merge "${@:3}"
