#!/bin/bash
#SBATCH --job-name=sweep
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --output=sweep-%j.log
#
# Run a study in shards, and then analyse it. From a shell in which `sweep` works:
#
#     shards=$(sbatch --parsable --array=0-31 job-array.sbatch study.toml -o result.zarr)
#     sbatch --dependency=afterany:$shards job-array.sbatch study.toml -o result.zarr
#
# Number the array from 0 without gaps. The second job also runs whatever the shards left.
set -euo pipefail

if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    exec sweep run "$@" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
fi
exec sweep run "$@"
