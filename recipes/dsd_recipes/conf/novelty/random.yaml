# @package _global_
novelty: null
