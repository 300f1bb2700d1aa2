#!/bin/bash
# Keeps the scheduler of a cohort off the login node. It submits its own worker jobs.
#   sbatch deploy/cohort.sbatch
#SBATCH --job-name=rtsource-cohort
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=2-00:00:00

rtsource cohort bids train amica --models 20 --preset paper --out states --slurm normal --workers 100
