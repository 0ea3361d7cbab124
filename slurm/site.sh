# Your cluster's settings, in one place. Edit them, then `source slurm/site.sh` before sbatch.
# Every job reads this file again on its compute node.

# sbatch reads these two itself. Leave one empty to get the cluster's default.
account=""
partition=""

# The environment: load modules here, and name the virtual environment that holds alm-ph.
# module load python openmpi
: "${ALM_PH_VENV:=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv}"

# How to start ranks. This suits the bundled MPICH; for the site's MPI see docs/cluster.md.
# The environment's mpiexec and mpicc are the bundled MPICH's, and hide the site's on the PATH.
: "${ALM_PH_LAUNCH:=srun --mpi=pmi2}"
# export MPI4PY_LIBMPI=/path/to/the/site/libmpi.so

# How often a job that ran out of time may put itself back in the queue.
: "${ALM_PH_MOST_REQUEUES:=20}"

# Nothing to edit below.
if [ -n "$account" ]; then export SBATCH_ACCOUNT="$account"; fi
if [ -n "$partition" ]; then export SBATCH_PARTITION="$partition"; fi
unset account partition
ALM_PH_SLURM="$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)"
export ALM_PH_SLURM PATH="$ALM_PH_VENV/bin:$PATH"
